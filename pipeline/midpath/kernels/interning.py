"""Interning: give each distinct id a code 0, 1, 2, ... in order of first appearance.

The hash table uses linear probing and is at most half full. A slot holds a code, and `keys[code]` is the id itself for
integers and a hash of it for text, so a slot takes four bytes and one routine serves both. A look-up is a chain of
cache misses (slot, key, text), and each of them is prefetched some rows before it is needed.
"""

from typing import NamedTuple

import numpy as np

from midpath.kernels.arrays import ABSENT, Bytes, Ints, Nodes, Words
from midpath.kernels.jit import kernel, step
from midpath.kernels.primitives import prefetch

_AHEAD = 12
_ONE = np.uint64(1)
_HALF = np.uint64(32)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Texts(NamedTuple):
    """Strings as Arrow lays them out: number i is `data[offsets[i]:offsets[i + 1]]`."""

    offsets: Ints
    data: Bytes


class HashTable(NamedTuple):
    """The number of slots is a power of two, and at least twice the room for keys."""

    slots: Nodes
    keys: Words


@step
def _scramble(key: np.uint64) -> np.uint64:
    key = (key ^ (key >> _HALF)) * _GOLDEN
    key = (key ^ (key >> _HALF)) * _GOLDEN
    return key ^ (key >> _HALF)


@kernel
def hash_texts(texts: Texts, keys: Words) -> None:
    for row in range(len(keys)):
        key = _GOLDEN
        for at in range(texts.offsets[row], texts.offsets[row + 1]):
            key = (key ^ np.uint64(texts.data[at])) * _GOLDEN
            key ^= key >> _HALF
        keys[row] = key


@kernel
def fill_slots(keys: Words, slots: Nodes) -> None:
    """Enter the codes of `keys` into an empty table."""
    mask = np.uint64(len(slots) - 1)
    for code in range(len(keys)):
        if code + _AHEAD < len(keys):
            prefetch(slots, _scramble(keys[code + _AHEAD]) & mask)
        slot = _scramble(keys[code]) & mask
        while slots[slot] != ABSENT:
            slot = (slot + _ONE) & mask
        slots[slot] = code


@step
def _same_text(texts: Texts | None, row: int, stored: Texts | None, code: int) -> bool:
    if texts is None or stored is None:
        return True
    start, stored_start = texts.offsets[row], stored.offsets[code]
    size = texts.offsets[row + 1] - start
    if size != stored.offsets[code + 1] - stored_start:
        return False
    differences = 0
    for at in range(size):
        differences |= texts.data[np.uint64(start + at)] ^ stored.data[np.uint64(stored_start + at)]
    return differences == 0


@step
def _store_text(texts: Texts | None, row: int, stored: Texts | None, code: int) -> None:
    if texts is None or stored is None:
        return
    end = stored.offsets[code]
    for at in range(texts.offsets[row], texts.offsets[row + 1]):
        stored.data[end] = texts.data[at]
        end += 1
    stored.offsets[code + 1] = end


@step
def _prefetch_ahead(ids: Words, row: int, slots: Nodes, keys: Words, stored: Texts | None) -> None:
    mask = np.uint64(len(slots) - 1)
    prefetch(slots, _scramble(ids[row + 3 * _AHEAD]) & mask)
    code = slots[_scramble(ids[row + 2 * _AHEAD]) & mask]
    if code != ABSENT:
        prefetch(keys, code)
        if stored is not None:
            prefetch(stored.offsets, code)
    if stored is not None:
        code = slots[_scramble(ids[row + _AHEAD]) & mask]
        if code != ABSENT:
            prefetch(stored.data, stored.offsets[code])
            prefetch(stored.data, stored.offsets[code + 1] - 1)


@kernel
def intern(
    ids: Words, texts: Texts | None, codes: Nodes, start: int, table: HashTable, stored: Texts | None, known: int
) -> tuple[int, int]:
    """Fill `codes` from row `start` until the table is full. Return the next row and the ids now known.

    For text, `ids` are the hashes of `texts`, and new ones are copied to `stored`, which must have room.
    """
    slots, keys = table
    mask = np.uint64(len(slots) - 1)
    for row in range(start, len(ids)):
        if row + 3 * _AHEAD < len(ids):
            _prefetch_ahead(ids, row, slots, keys, stored)
        slot = _scramble(ids[row]) & mask
        while slots[slot] != ABSENT:
            if keys[slots[slot]] == ids[row] and _same_text(texts, row, stored, slots[slot]):
                break
            slot = (slot + _ONE) & mask
        if slots[slot] == ABSENT:
            if known == len(keys):
                return row, known
            slots[slot] = known
            keys[known] = ids[row]
            _store_text(texts, row, stored, known)
            known += 1
        codes[row] = slots[slot]
    return len(ids), known
