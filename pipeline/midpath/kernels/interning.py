"""Give each distinct id a code: 0, 1, 2, ... in order of first appearance.

The table is open-addressed and at most half full. A slot holds a code, and `keys[code]` is the id itself
for integers and a hash of it for text, so a slot takes four bytes and one routine rebuilds either table.
The kernels cannot grow a table. They stop at the first id that does not fit and say how far they came.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from midpath.kernels.arrays import Bytes, Ints, Nodes
from midpath.kernels.jit import kernel, step

Keys: TypeAlias = NDArray[np.uint64]

EMPTY = np.uint32(2**32 - 1)

_ONE = np.uint64(1)
_HALF = np.uint64(32)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Texts(NamedTuple):
    """Strings as Arrow lays them out: number i is `data[offsets[i]:offsets[i + 1]]`."""

    offsets: Ints
    data: Bytes


@step
def _scramble(key: np.uint64) -> np.uint64:
    key = (key ^ (key >> _HALF)) * _GOLDEN
    key = (key ^ (key >> _HALF)) * _GOLDEN
    return key ^ (key >> _HALF)


@kernel
def fill_slots(keys: Keys, slots: Nodes) -> None:
    """Enter the codes of `keys` into an empty table."""
    mask = np.uint64(len(slots) - 1)
    for code in range(len(keys)):
        slot = _scramble(keys[code]) & mask
        while slots[slot] != EMPTY:
            slot = (slot + _ONE) & mask
        slots[slot] = code


@kernel
def intern_integers(ids: Keys, codes: Nodes, slots: Nodes, keys: Keys, known: int) -> tuple[int, int]:
    """Fill `codes`. Returns the number of ids coded, and of distinct ids now known."""
    mask = np.uint64(len(slots) - 1)
    for row in range(len(ids)):
        key = ids[row]
        slot = _scramble(key) & mask
        while slots[slot] != EMPTY and keys[slots[slot]] != key:
            slot = (slot + _ONE) & mask
        if slots[slot] == EMPTY:
            if known == len(keys):
                return row, known
            slots[slot] = known
            keys[known] = key
            known += 1
        codes[row] = slots[slot]
    return len(ids), known


@step
def _hash_text(texts: Texts, row: int) -> np.uint64:
    key = _GOLDEN
    for at in range(texts.offsets[row], texts.offsets[row + 1]):
        key = (key ^ np.uint64(texts.data[at])) * _GOLDEN
        key ^= key >> _HALF
    return key


@step
def _same_text(texts: Texts, row: int, kept: Texts, code: int) -> bool:
    start, kept_start = texts.offsets[row], kept.offsets[code]
    size = texts.offsets[row + 1] - start
    if size != kept.offsets[code + 1] - kept_start:
        return False
    at = 0
    while at < size and texts.data[start + at] == kept.data[kept_start + at]:
        at += 1
    return bool(at == size)


@step
def _keep_text(texts: Texts, row: int, kept: Texts, code: int) -> None:
    end = kept.offsets[code]
    for at in range(texts.offsets[row], texts.offsets[row + 1]):
        kept.data[end] = texts.data[at]
        end += 1
    kept.offsets[code + 1] = end


@kernel
def intern_texts(
    ids: Texts, codes: Nodes, slots: Nodes, keys: Keys, known: int, kept: Texts
) -> tuple[int, int]:
    """As `intern_integers`, copying new ids to `kept`, whose data must have room for all of `ids`."""
    mask = np.uint64(len(slots) - 1)
    for row in range(len(codes)):
        key = _hash_text(ids, row)
        slot = _scramble(key) & mask
        while slots[slot] != EMPTY:
            if keys[slots[slot]] == key and _same_text(ids, row, kept, slots[slot]):
                break
            slot = (slot + _ONE) & mask
        if slots[slot] == EMPTY:
            if known == len(keys):
                return row, known
            slots[slot] = known
            keys[known] = key
            _keep_text(ids, row, kept, known)
            known += 1
        codes[row] = slots[slot]
    return len(codes), known
