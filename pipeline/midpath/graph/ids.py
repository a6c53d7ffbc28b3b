"""Interning of node ids: the hash table between the user's ids and the builder's 32-bit codes."""

from collections.abc import Callable, Set
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from midpath import _events
from midpath._errors import InputError
from midpath.graph.buffers import extended, numpy_type, read_only, to_arrow, to_numpy
from midpath.kernels.arrays import ABSENT, MAX_NODES, Nodes
from midpath.kernels.interning import HashTable, Texts, fill_slots, hash_texts, intern

_FIRST_CAPACITY = 1 << 10


class IdTable:
    """Codes ids in order of first appearance, as integers until an id turns up that needs text.

    `check_room(nodes, text_bytes)` is called as the table fills, and may refuse by raising.
    """

    def __init__(self, check_room: Callable[[int, int], None]) -> None:
        self._check_room = check_room
        self._types: set[pa.DataType] = set()
        self._type_if_empty = pa.int64()
        # Integers are keyed by their 64 bits, which are ambiguous only if there are both negative and huge ids.
        self._has_negative = self._has_huge = False
        self._texts: Texts | None = None
        self._table = _empty_table()
        self._known = 0

    def __len__(self) -> int:
        return self._known

    def encode(self, ids: pa.Array) -> Nodes:
        """The code of each id, entering those that are new."""
        if len(ids) == 0:  # An empty batch sets the type only if all batches are empty.
            self._type_if_empty = ids.type
            return np.empty(0, np.uint32)
        self._types.add(ids.type)
        if self._texts is None and not (pa.types.is_integer(ids.type) and self._admit(to_numpy(ids))):
            self._turn_to_text()
        return self._intern(ids)

    def sorted_codes(self) -> Nodes:
        """The codes in the order of their ids: by value, or for text by UTF-8 bytes."""
        if self._texts is None:
            return np.argsort(self._integers()).astype(np.uint32)
        import pyarrow.compute as pc

        return to_numpy(pc.sort_indices(self._strings(self._texts))).astype(np.uint32)

    def decode(self, codes: Nodes) -> pa.Array:
        """The ids of `codes`, in the narrowest type that covers the types of all columns seen."""
        if not self._types:
            return pa.nulls(0, self._type_if_empty)
        if self._texts is None:
            integers = self._integers()
            common = np.result_type(*map(numpy_type, self._types))
            # No type covers uint64 and a signed one, so there the values decide.
            return to_arrow(integers[codes].astype(integers.dtype if common.kind == "f" else common))
        strings = self._strings(self._texts).take(to_arrow(codes))
        return strings.cast(_text_type(self._types, int(self._texts.offsets[self._known])))

    def _admit(self, integers: NDArray[Any]) -> bool:
        """Whether one 64-bit type holds these ids and all earlier ones."""
        has_negative = self._has_negative or int(integers.min()) < 0
        has_huge = self._has_huge or (integers.dtype == np.uint64 and int(integers.max()) >= 2**63)
        if has_negative and has_huge:
            _events.warn("No integer type holds both negative ids and ids of 2^63 or more, so ids are text.")
            return False
        self._has_negative, self._has_huge = has_negative, has_huge
        return True

    def _turn_to_text(self) -> None:
        """Enter the integers so far again as decimal strings. In the same order, they get the same codes."""
        integers = to_arrow(self._integers())
        self._table, self._known = _empty_table(), 0
        self._texts = Texts(np.zeros(_FIRST_CAPACITY + 1, np.int64), np.empty(0, np.uint8))
        self._intern(integers)

    def _intern(self, ids: pa.Array) -> Nodes:
        if self._texts is None:
            texts, keys = None, to_numpy(ids).astype(np.uint64)
        else:
            texts, keys = _as_texts(ids), np.empty(len(ids), np.uint64)
            hash_texts(texts, keys)
            needed = self._texts.offsets[self._known] + texts.offsets[-1] - texts.offsets[0]
            if needed > len(self._texts.data):
                self._texts = self._texts._replace(data=extended(self._texts.data, 2 * needed))
        codes = np.empty(len(ids), np.uint32)
        row = 0
        while True:
            row, self._known = intern(keys, texts, codes, row, self._table, self._texts, self._known)
            self._check_room(self._known, self._text_bytes())
            if row == len(ids):
                return codes
            self._grow()

    def _grow(self) -> None:
        if self._known >= MAX_NODES:
            raise InputError(
                f"The graph has more than {MAX_NODES:,} nodes, the most that Midpath can number. "
                "Check that the right columns were read, or pass a part of the graph."
            )
        slots, keys = self._table
        capacity = min(len(slots), MAX_NODES)
        self._table = HashTable(np.full(2 * len(slots), ABSENT, np.uint32), extended(keys, capacity))
        fill_slots(keys, self._table.slots)
        if self._texts is not None:
            self._texts = self._texts._replace(offsets=extended(self._texts.offsets, capacity + 1))

    def _text_bytes(self) -> int:
        return 0 if self._texts is None else int(self._texts.offsets[self._known]) + 8 * self._known

    def _integers(self) -> NDArray[Any]:
        return self._table.keys[: self._known].view(np.uint64 if self._has_huge else np.int64)

    def _strings(self, texts: Texts) -> pa.Array:
        return pa.Array.from_buffers(pa.large_string(), self._known, [None, *map(pa.py_buffer, texts)])


def _empty_table() -> HashTable:
    return HashTable(np.full(2 * _FIRST_CAPACITY, ABSENT, np.uint32), np.empty(_FIRST_CAPACITY, np.uint64))


def _as_texts(ids: pa.Array) -> Texts:
    strings = ids.cast(pa.large_string())
    _, offsets, data = strings.buffers()
    return Texts(
        read_only(np.frombuffer(offsets, np.int64, len(strings) + 1, 8 * strings.offset)),
        read_only(np.frombuffer(data or b"", np.uint8)),
    )


def _text_type(seen: Set[pa.DataType], size: int) -> pa.DataType:
    """String views become plain strings, since Arrow can neither reorder them nor write them as CSV."""
    return pa.large_string() if pa.large_string() in seen or size >= 2**31 - 1 else pa.string()
