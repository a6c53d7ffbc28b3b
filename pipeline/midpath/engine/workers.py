"""Knowing a cluster's workers: who is there, and whether they can do the work."""

import time
from collections.abc import Collection
from typing import Any, NamedTuple

import distributed
from dask.utils import format_bytes

from midpath import _events
from midpath._errors import MidpathError
from midpath._version import __version__
from midpath.engine.sampler import PROCESS_BYTES


class Worker(NamedTuple):
    """A worker as it describes itself. `ceiling` is the memory at which Dask pauses or kills it, if any."""

    version: str | None
    threads: int
    ceiling: float | None
    host_memory: int


def wait_for_workers(client: distributed.Client, seconds: float) -> dict[str, int]:
    """The threads of each worker, as soon as there is one."""
    deadline, said = time.monotonic() + seconds, False
    while not (threads := dict(client.nthreads())):
        if time.monotonic() >= deadline:
            raise MidpathError(
                f"The cluster has had no workers for {seconds:g} seconds. "
                "Start some with `dask worker`, or wait longer with --wait-seconds."
            )
        if not said:
            said = True
            _events.note(f"The cluster has no workers. Waiting up to {seconds:g} seconds for one.")
        time.sleep(0.1)
    return threads


def survey(client: distributed.Client, addresses: Collection[str]) -> dict[str, Worker]:
    """Those of the workers that answer."""

    # Nested, so that it travels as code and runs where Midpath is not installed.
    def describe(dask_worker: Any) -> tuple[Any, ...]:
        try:
            from midpath._version import __version__ as version
        except ImportError:
            version = None  # type: ignore[assignment]
        import dask

        limit = dask_worker.memory_manager.memory_limit
        parts = [dask_worker.memory_manager.memory_pause_fraction]
        parts.append(dask_worker.nanny and dask.config.get("distributed.worker.memory.terminate"))
        ceiling = min((limit * part for part in parts if limit and part), default=None)
        return version, dask_worker.state.nthreads, ceiling, distributed.system.MEMORY_LIMIT

    answers = client.run(describe, workers=list(addresses), on_error="ignore")
    return {address: Worker(*answer) for address, answer in answers.items()}


def check_version(address: str, worker: Worker) -> None:
    if worker.version != __version__:
        found = f"Midpath {worker.version}" if worker.version else "no Midpath"
        raise MidpathError(
            f"The worker at {address} has {found}, and this is Midpath {__version__}. "
            "Install the same version on the scheduler and on every worker."
        )


def check_memory(address: str, worker: Worker, shared_bytes: int, thread_bytes: int) -> None:
    """Raise unless the worker can hold the arrays that its threads share, and each thread's scratch."""
    private = PROCESS_BYTES + worker.threads * thread_bytes
    needs = (
        f"The worker at {address} needs up to {format_bytes(private + shared_bytes)}: {format_bytes(shared_bytes)} "
        f"for the graph, {format_bytes(thread_bytes)} for each of its {_events.counted(worker.threads, 'thread')} "
        f"and {format_bytes(PROCESS_BYTES)} for itself."
    )
    if private + shared_bytes > worker.host_memory:
        raise MidpathError(
            f"{needs} Its host has {format_bytes(worker.host_memory)}. Use larger hosts, or fewer --nthreads."
        )
    if worker.ceiling and private + shared_bytes > worker.ceiling:
        raise MidpathError(
            f"{needs} Dask counts the mapped graph against its memory limit, and would stop it at "
            f"{format_bytes(int(worker.ceiling))}. Start workers with --memory-limit 0, or a larger limit."
        )
