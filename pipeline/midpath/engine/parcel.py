"""A sampler packed for a cluster. Its arrays stay behind, and are found by content in each host's cache."""

import functools
import io
import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from midpath.bounds.sums import Sums
from midpath.engine import host_cache
from midpath.engine.sampler import Batch, Sampler


@dataclass(frozen=True)
class Parcel:
    """Stands in for a sampler in tasks. It is opened on first use, so the scheduler never needs the arrays."""

    scores: int
    most_work: int
    payload: bytes
    digests: tuple[str, ...]

    def draw(self, batch: Batch) -> Sums:
        return _unpack(self.payload).draw(batch)


class Packer:
    """Packs the samplers of one run, reading each array once."""

    def __init__(self) -> None:
        self._parcels: dict[Sampler, Parcel] = {}
        self._digests: dict[int, str] = {}
        self._arrays: dict[str, NDArray[Any]] = {}

    def pack(self, sampler: Sampler) -> Parcel:
        if sampler not in self._parcels:
            digests: list[str] = []

            def name_array(value: Any) -> tuple[str, str, tuple[int, ...]] | None:
                if not isinstance(value, np.ndarray):
                    return None
                digests.append(self._digest(value))
                return digests[-1], value.dtype.str, value.shape

            class Pickler(pickle.Pickler):
                persistent_id = staticmethod(name_array)

            Pickler(payload := io.BytesIO()).dump(sampler)
            self._parcels[sampler] = Parcel(
                sampler.scores, sampler.most_work, payload.getvalue(), tuple(dict.fromkeys(digests))
            )
        return self._parcels[sampler]

    def content(self, digest: str) -> memoryview:
        return self._arrays[digest].data

    def _digest(self, array: NDArray[Any]) -> str:
        # The sampler is kept in `_parcels`, so the ids of its arrays cannot be used again.
        if id(array) not in self._digests:
            content = array.reshape(-1).view(np.uint8)
            self._digests[id(array)] = digest = host_cache.digest(content.data)
            self._arrays[digest] = content
        return self._digests[id(array)]


@functools.lru_cache(maxsize=2)
def _unpack(payload: bytes) -> Sampler:
    @functools.cache
    def find_array(name: tuple[str, str, tuple[int, ...]]) -> NDArray[Any]:
        digest, dtype, shape = name
        return host_cache.mapped(digest).view(dtype).reshape(shape)

    class Unpickler(pickle.Unpickler):
        persistent_load = staticmethod(find_array)

    sampler: Sampler = Unpickler(io.BytesIO(payload)).load()
    return sampler
