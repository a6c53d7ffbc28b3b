# Dask settings for a cluster on a private network, with one multi-threaded worker per host. Name this file in a
# job's `profile`, and in DASK_CONFIG when starting `dask scheduler` and `dask worker`.
distributed:
  scheduler:
    allowed-failures: 10  # Where workers are pre-empted, a death says little about the task that was running.
    worker-ttl: 2 minutes  # The tasks of a host that vanishes without a word are redone after this long.
  worker:
    # Dask counts the mapped graph as the worker's memory, and would pause or kill a worker that has room.
    # Midpath checks before the work that the graph and its scratch fit the host.
    memory: {target: false, spill: false, pause: false, terminate: false}
    profile: {enabled: false}  # It samples Python stacks, and the time goes to compiled kernels.
  comm:
    retry: {count: 3}
    timeouts: {connect: 60s, tcp: 60s}
