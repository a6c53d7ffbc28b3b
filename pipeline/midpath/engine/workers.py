"""What a worker says about itself, and whether it can do the work."""

from collections.abc import Callable
from typing import Any, NamedTuple

import distributed
from dask.utils import format_bytes

from midpath import _events
from midpath._errors import MidpathError
from midpath._sources import LOADED_SOURCES
from midpath._version import __version__
from midpath.engine.sampler import PROCESS_BYTES


class Worker(NamedTuple):
    """A worker as it describes itself."""

    id: str
    version: str | None
    # The hashes of the code that it has loaded, and of the code on its disk, from which it may load more.
    sources: set[str]
    threads: int
    # The memory at which Dask pauses or kills it, if any.
    ceiling: float | None
    host_memory: int


def describer() -> Callable[..., tuple[bool, tuple[Any, ...] | None]]:
    """A function to run on a worker. It says whether the worker is running and, unless its id is known, describes it.

    It is nested so that it travels as code, and runs where another Midpath or none is installed.
    """

    def describe(known_id: str | None, dask_worker: Any) -> tuple[bool, tuple[Any, ...] | None]:
        is_running = dask_worker.status.name == "running"
        if dask_worker.id == known_id:
            return is_running, None
        import contextlib

        import dask

        version, sources = None, set()
        with contextlib.suppress(ImportError):
            from midpath import _version

            version = _version.__version__
            from midpath import _sources

            sources = {_sources.LOADED_SOURCES, _sources.source_hash()}
        limit = dask_worker.memory_manager.memory_limit
        parts = [dask_worker.memory_manager.memory_pause_fraction]
        parts.append(dask_worker.nanny and dask.config.get("distributed.worker.memory.terminate"))
        ceiling = min((limit * part for part in parts if limit and part), default=None)
        threads = dask_worker.state.nthreads
        return is_running, (dask_worker.id, version, sources, threads, ceiling, distributed.system.MEMORY_LIMIT)

    return describe


def check_code(address: str, worker: Worker) -> None:
    """Raise unless the worker runs the very code that the driver does."""
    if worker.version != __version__:
        found = f"Midpath {worker.version}" if worker.version else "no Midpath"
        raise MidpathError(
            f"The worker at {address} has {found}, and this is Midpath {__version__}. "
            "Install the same version on the scheduler and on every worker."
        )
    if worker.sources != {LOADED_SOURCES}:
        raise MidpathError(
            f"The worker at {address} has Midpath {__version__} too, but its source code differs from the code here. "
            "Install the same build everywhere, and restart every process that was running when it changed."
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
