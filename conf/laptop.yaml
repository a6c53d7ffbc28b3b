# Dask settings for one machine that has other work to do. They matter only to a scheduler and workers that you
# start yourself: without --scheduler, Midpath runs on threads and opens no socket.
distributed:
  scheduler:
    idle-timeout: 30 minutes  # A forgotten scheduler shuts down.
  worker:
    # Dask counts the mapped graph as the worker's memory, though it can spill none of it, and a paused worker
    # would never resume. Only the last resort stays on.
    memory: {target: false, spill: false, pause: false, terminate: 0.95}
    profile: {enabled: false}  # It samples Python stacks, and the time goes to compiled kernels.
