"""Hive partitions: folders named `key=value`, whose keys are columns of every file below them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pyarrow as pa

from midpath import _events
from midpath.io.files import File
from midpath.io.sniff import Recognizer
from midpath.io.table import Layout, Part, Rows


def warn_of_uneven_keys(files: Sequence[File]) -> None:
    """Dask, for one, does not escape a slash in a value, which then looks like a further folder."""
    if odd := next((file for file in files if file.partition.keys() != files[0].partition.keys()), None):
        _events.warn(
            f"{odd.name} and {files[0].name} are not partitioned by the same keys. "
            "Check that both belong to the input, and that no partition value has a slash."
        )


def key_types(files: Sequence[File]) -> dict[str, pa.DataType]:
    """Each key's type: integers if that changes the spelling of none of its values, and else strings."""
    found: dict[str, list[str]] = {}
    for file in files:
        for key, value in file.partition.items():
            found.setdefault(key, []).extend([] if value is None else [value])
    return {key: _type_of(values) for key, values in found.items()}


def _type_of(values: list[str]) -> pa.DataType:
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,19}", value) for value in values):
        numbers = [0, *map(int, values)]
        if min(numbers) >= -(2**63) and max(numbers) < 2**63:
            return pa.int64()
        if min(numbers) >= 0 and max(numbers) < 2**64:
            return pa.uint64()
    return pa.string()


class PartitionedPart:
    """A file with its folders' values as further columns. A column of the file itself hides a key of that name."""

    def __init__(self, part: Part, types: dict[str, pa.DataType], recognizes: Recognizer) -> None:
        self.file = part.file
        self._part, self._types = part, types
        self.layout = self._widened(part.layout, recognizes) if part.layout.columns else part.layout

    def _widened(self, layout: Layout, recognizes: Recognizer) -> Layout:
        """Keys stay out of the choice of default columns unless the file's own do not suffice."""
        own = list(layout.columns)
        keys = [key for key in self.file.partition if key not in own]
        needed = len(own) < 2 or (recognizes(own + keys) and not recognizes(own))
        if needed or any(recognizes([key]) for key in keys):
            return replace(layout, columns=own + keys, numeric=[*layout.numeric, *[False] * len(keys)])
        return replace(layout, spare_keys=keys)

    def batches(self, wanted: Sequence[str]) -> Iterator[Rows]:
        own = self._part.layout.columns
        stored = [name for name in wanted if name in own] or [own[0]]  # One is needed to count the rows.
        for rows in self._part.batches(stored):
            count = len(rows.columns[stored[0]])
            columns = {
                name: rows.columns[name] if name in own else self._constant(name, count, rows.untyped)
                for name in wanted
            }
            yield rows._replace(columns=columns)

    def _constant(self, key: str, count: int, untyped: bool) -> pa.Array:
        value = pa.scalar(self.file.partition[key], pa.string())
        return pa.repeat(value if untyped else value.cast(self._types[key]), count)
