"""Waves on a `distributed` cluster."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import distributed

from midpath._errors import InputError, MidpathError
from midpath._options import RunOptions
from midpath.bounds.sums import Sums
from midpath.engine import host_cache
from midpath.engine.parcel import Packer, Parcel
from midpath.engine.sampler import Sampler
from midpath.engine.tasks import Wave, task_graph

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_CHUNK_BYTES = 2**25


class _Cluster:
    wave_seconds = 2.0
    task_seconds = 0.2

    def __init__(self, client: distributed.Client) -> None:
        self._client = client
        self._packer = Packer()
        self._stocked: set[tuple[str, str]] = set()

    def threads(self) -> int:
        return sum(self._workers().values())

    def run(self, sampler: Sampler, wave: Wave) -> Sums:
        parcel = self._packer.pack(sampler)
        workers = list(self._workers())
        for worker in workers:
            self._stock(worker, parcel)
        sums: Sums = self._client.get(*task_graph(parcel, wave), workers=workers)
        return sums

    def _workers(self) -> dict[str, int]:
        """Each worker's address and threads."""
        deadline = time.monotonic() + _WORKER_SECONDS
        while not (workers := dict(self._client.nthreads())):
            if time.monotonic() > deadline:
                raise MidpathError(f"The cluster has had no workers for {_WORKER_SECONDS} seconds. Start some.")
            time.sleep(0.1)
        return workers

    def _stock(self, worker: str, parcel: Parcel) -> None:
        """Send the worker's host those of the parcel's arrays that it lacks."""
        for digest in parcel.digests:
            if (worker, digest) not in self._stocked and not self._call(worker, host_cache.holds, digest):
                content = self._packer.content(digest)
                upload = self._call(worker, host_cache.begin)
                for start in range(0, len(content), _CHUNK_BYTES):
                    self._call(worker, host_cache.append, upload, bytes(content[start : start + _CHUNK_BYTES]))
                self._call(worker, host_cache.commit, upload, digest)
            self._stocked.add((worker, digest))

    def _call(self, worker: str, *call: Any) -> Any:
        return self._client.run(host_cache.off_loop, *call, workers=[worker])[worker]


@contextmanager
def open_cluster(options: RunOptions) -> Iterator[_Cluster]:
    if options.client is not None:
        if not isinstance(options.client, distributed.Client):
            raise InputError(
                f"client= takes a distributed.Client, not {options.client!r}. For an address use scheduler=."
            )
        yield _Cluster(options.client)
        return
    try:
        client = distributed.Client(options.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"--scheduler {options.scheduler}: {error}. Give an address such as tcp://host:8786."
        ) from error
    except OSError as error:
        raise MidpathError(
            f"No Dask scheduler answered at {options.scheduler} within {_CONNECT_SECONDS} seconds. "
            "Check the address, and that `dask scheduler` is running."
        ) from error
    with client:
        yield _Cluster(client)
