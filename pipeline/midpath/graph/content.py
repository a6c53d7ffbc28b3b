"""A graph as named flat arrays, and the hash that stands for all of it."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from midpath.graph.buffers import numpy_type, to_numpy
from midpath.kernels.arrays import Bytes, Network

Arrays: TypeAlias = dict[str, NDArray[Any]]


def network_arrays(network: Network, directed: bool) -> Arrays:
    sides = {"forward": network.forward} | ({"backward": network.backward} if directed else {})
    return {f"{side}_{name}": array for side, rows in sides.items() for name, array in rows._asdict().items()}


def id_arrays(ids: pa.Array) -> Arrays:
    """Integers as they are; text as its UTF-8 bytes and the offsets into them."""
    if pa.types.is_integer(ids.type):
        return {"ids": to_numpy(ids)}
    width = offset_type(ids.type)
    if len(ids) == 0:
        return {"ids": np.empty(0, np.uint8), "id_offsets": np.zeros(1, width)}
    offsets = np.frombuffer(ids.buffers()[1], width, len(ids) + 1, ids.offset * width.itemsize)
    return {"ids": np.frombuffer(ids.buffers()[2] or b"", np.uint8)[: offsets[-1]], "id_offsets": offsets}


def offset_type(text: pa.DataType) -> np.dtype[Any]:
    return numpy_type(pa.int32() if pa.types.is_string(text) else pa.int64())


def raw(array: NDArray[Any]) -> Bytes:
    """The little-endian bytes of an array."""
    return np.ascontiguousarray(array, array.dtype.newbyteorder("<")).view(np.uint8)


def combined_hash(traits: Mapping[str, Any], digests: Mapping[str, str]) -> str:
    """One SHA-256 over a graph's scalar traits and the SHA-256 of each of its arrays."""
    text = json.dumps({"arrays": digests, "graph": traits}, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()
