"""Waves on a `distributed` cluster whose workers come and go.

Dask itself redoes the tasks of a worker that dies. A wave is tied to the workers that had its arrays when it
began. It begins again on whoever is there now if most of those are replaced, if one of them stops answering, or if
Dask gives up on a task.
"""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress

import distributed

from midpath import _events
from midpath._errors import InputError, MidpathError
from midpath._options import RunOptions
from midpath.bounds.rule import Sums
from midpath.engine.cluster.broadcast import MissingArrayError, Serialized, Serializer, SharedArray, broadcast
from midpath.engine.cluster.workers import SilentWorkerError, Worker, WorkerMonitor, check_code, check_memory
from midpath.engine.sampler import Sampler
from midpath.engine.schedule import Executor, Wave, task_graph
from midpath.graph.csr import Graph

# A task costs the one scheduler about this many seconds, so with more threads each task must last longer.
_SCHEDULING_SECONDS = 0.005
# Moving one dense sum between workers takes tens of milliseconds, and `TaskSizer` may halve a task.
_SHORTEST_TASK = 1.0
# A wave lasts as long as this many tasks.
_TASKS_IN_A_ROW = 20
_ATTEMPTS = 5
_POLL_SECONDS = 0.5


def target_seconds(threads: int) -> tuple[float, float]:
    """The seconds that a task and a wave should last."""
    task_seconds = max(_SHORTEST_TASK, _SCHEDULING_SECONDS * threads)
    return task_seconds, _TASKS_IN_A_ROW * task_seconds


class _Cluster(Executor):
    def __init__(self, client: distributed.Client, monitor: WorkerMonitor, wait_seconds: float) -> None:
        self._client, self._monitor, self._wait_seconds = client, monitor, wait_seconds
        self._held: dict[str, set[SharedArray]] = {}
        # The workers that were left out with a warning, and the error of each whose cache failed.
        self._unfit: set[str] = set()
        self._failed: dict[str, MidpathError] = {}
        self._initial_workers = self._refresh()
        for address, worker in self._initial_workers.items():
            check_code(address, worker)

    def prepare(self, graph: Graph) -> None:
        self._serializer = Serializer(graph)

    def run(self, sampler: Sampler, wave: Wave) -> Sums:
        packed = self._serializer.pack(sampler)
        for _ in range(_ATTEMPTS):
            try:
                if (ready := self._ready(sampler, packed)) and (sums := self._attempt(packed, wave, ready)):
                    return sums
                _events.warn("The workers that had this work have left. Starting it again.")
            except MissingArrayError:
                self._held.clear()
            except SilentWorkerError:
                _events.warn("A worker has left or stopped answering. Starting its work again on the others.")
            except distributed.KilledWorker:
                _events.warn("Several workers died while running one task. Starting it again.")
        raise MidpathError(
            f"The same work was lost {_ATTEMPTS} times. If the workers' logs show that they ran out of memory, start "
            "them with fewer `--nthreads` or more memory; if their caches are too small, raise MIDPATH_CACHE_LIMIT."
        )

    def _refresh(self) -> dict[str, Worker]:
        """The workers that answer now. The durations of tasks and waves follow their number of threads."""
        workers = self._monitor.wait_for_workers()
        self.threads = sum(worker.threads for worker in workers.values())
        self.task_seconds, self.wave_seconds = target_seconds(self.threads)
        return workers

    def _ready(self, sampler: Sampler, packed: Serialized) -> set[str]:
        """The workers that have room for the sampler, and its arrays on their host."""
        items, workers = set(packed.contents), self._refresh()
        needs = sum(item.size for item in items), sampler.thread_bytes
        fit = self._fit(workers, *needs)
        if lacking := [address for address in fit if not items <= self._held.get(address, set())]:
            ready, failed = broadcast(self._monitor, lacking, packed.contents)
            for address in ready:
                self._held.setdefault(address, set()).update(items)
            self._failed |= failed
            fit = self._fit(workers, *needs)
        return {address for address in fit if items <= self._held.get(address, set())}

    def _fit(self, workers: dict[str, Worker], shared_bytes: int, thread_bytes: int) -> list[str]:
        """The workers that can do the work. An unfit one is an error, unless it joined late and others can go on."""
        fit = []
        for number, (address, worker) in enumerate(workers.items(), 1):
            try:
                check_code(address, worker)
                check_memory(address, worker, shared_bytes, thread_bytes)
                if address in self._failed:
                    raise self._failed[address]
                fit.append(address)
            except MidpathError as error:
                if address in self._initial_workers or (number == len(workers) and not fit):
                    raise
                if address not in self._unfit:
                    self._unfit.add(address)
                    _events.warn(f"{error} Going on without it.")
        return fit

    def _attempt(self, packed: Serialized, wave: Wave, workers: set[str]) -> Sums | None:
        """The wave's sums, or None if most of its workers have left."""
        future = self._client.get(*task_graph(packed.serialized, wave), workers=sorted(workers), sync=False)
        patience = self._wait_seconds
        try:
            while True:
                with suppress(TimeoutError):
                    future.exception(timeout=_POLL_SECONDS)
                if future.done():
                    with suppress(TimeoutError):  # Its worker may die or freeze before the sum is fetched.
                        sums: Sums = future.result(timeout=patience)
                        return sums
                    patience *= 2
                present = self._monitor.answering().keys() - (self._unfit - workers)
                if self._monitor.silent & workers:  # Dask would leave its tasks with it.
                    raise SilentWorkerError
                left = present & workers
                if not left or (left < workers and 2 * len(left) < len(present)):
                    return None
        finally:
            future.release()


@contextmanager
def open_cluster(options: RunOptions) -> Iterator[Executor]:
    with _connected(options) as client, closing(WorkerMonitor(client, options.wait_seconds)) as monitor:
        try:
            yield _Cluster(client, monitor, options.wait_seconds)
        except (CancelledError, OSError, distributed.client.ClosedClientError) as error:
            if isinstance(error, OSError) and error.filename:
                raise
            raise MidpathError(
                "Lost the Dask scheduler, or it cancelled the work. Run again once it is back; "
                "with --checkpoint, the run resumes."
            ) from error


@contextmanager
def _connected(options: RunOptions) -> Iterator[distributed.Client]:
    if options.client is not None:
        if not isinstance(options.client, distributed.Client):
            raise InputError(
                f"client= takes a distributed.Client, not {options.client!r}. For an address use scheduler=."
            )
        if options.client.status != "running":
            raise InputError(f"client= is {options.client.status}. Pass a client that is connected.")
        yield options.client
        return
    _events.note(f"Connecting to {options.scheduler}, for up to {options.wait_seconds:g} seconds.")
    try:
        client = distributed.Client(options.scheduler, timeout=options.wait_seconds, set_as_default=False)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot use --scheduler {options.scheduler}: {str(error).rstrip('.')}. Give an address such as "
            "tcp://host:8786; tls:// needs the certificates in Dask's configuration."
        ) from error
    except OSError as error:
        raise MidpathError(
            f"No Dask scheduler answered at {options.scheduler} within {options.wait_seconds:g} seconds. "
            "Check the address, and that `dask scheduler` is running."
        ) from error
    try:
        yield client
    finally:
        with suppress(OSError):  # The scheduler may be gone.
            client.close(timeout=2)
