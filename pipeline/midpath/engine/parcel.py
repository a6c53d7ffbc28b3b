"""A sampler packed for a cluster. Its large arrays stay behind, and are found by content on each host."""

import functools
import io
import pickle
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from midpath.bounds.sums import Sums
from midpath.engine.sampler import Batch, Sampler
from midpath.engine.stock import Item, NotStockedError, obtain
from midpath.graph.csr import Graph, StoredArray
from midpath.io import host_cache
from midpath.kernels.arrays import Bytes

# What stands for an array in a packed sampler: its content, type, shape and a number. The number keeps equal arrays
# apart, as a graph is undirected only if the rows of its two directions are one array.
_Label: TypeAlias = tuple[Item, str, tuple[int, ...], int]


@dataclass(frozen=True, eq=False)
class Parcel(Sampler):
    """Stands in for a sampler in tasks. It is opened on first use, so the scheduler never needs the arrays."""

    payload: bytes

    def draw(self, batch: Batch) -> Sums:
        return _unpack(self.payload).draw(batch)


@dataclass(frozen=True)
class Packed:
    """A parcel, and the content of each array that it needs."""

    parcel: Parcel
    contents: Mapping[Item, Bytes]


class Packer:
    """Packs the samplers of one run, hashing the graph's arrays once, or not at all if a store has them."""

    def __init__(self, graph: Graph) -> None:
        self._packed: WeakKeyDictionary[Sampler, Packed] = WeakKeyDictionary()
        self._graph = graph  # It keeps the ids below in use.
        self._known: dict[int, StoredArray | tuple[str, None]] = dict(graph.stored)

    def pack(self, sampler: Sampler) -> Packed:
        if sampler not in self._packed:
            contents: dict[Item, Bytes] = {}
            numbers: dict[int, int] = {}

            def label(value: Any) -> _Label | None:
                if not isinstance(value, np.ndarray):
                    return None
                item, contents[item] = self._itemized(value)
                return item, value.dtype.str, value.shape, numbers.setdefault(id(value), len(numbers))

            class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
                persistent_id = staticmethod(label)

            Pickler(payload := io.BytesIO()).dump(sampler)
            self._packed[sampler] = Packed(Parcel(payload.getvalue()), contents)
        return self._packed[sampler]

    def _itemized(self, array: NDArray[Any]) -> tuple[Item, Bytes]:
        content = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        digest, location = self._known.get(id(array)) or (host_cache.digest(content.data), None)
        if self._graph.owns(array):
            self._known.setdefault(id(array), (digest, None))
        return Item(digest, len(content), location), content


@functools.lru_cache(maxsize=2)
def _unpack(payload: bytes) -> Sampler:
    @functools.cache
    def array(label: _Label) -> NDArray[Any]:
        item, dtype, shape, _ = label
        if (content := obtain(item)) is None:
            raise NotStockedError(item.digest)
        return content.view(dtype).reshape(shape)

    class Unpickler(pickle.Unpickler):
        persistent_load = staticmethod(array)

    sampler: Sampler = Unpickler(io.BytesIO(payload)).load()
    return sampler
