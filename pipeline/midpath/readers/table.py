"""A table of one or more files, read as a stream of rows that know where they came from.

What an input says about its graph besides the edges, and inputs that are not tables on disk.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from midpath import _events
from midpath._errors import InputError
from midpath._options import flag, suggestion
from midpath.graph.buffers import to_arrow
from midpath.kernels.arrays import MAX_NODES
from midpath.readers.files import File, fetched_ahead

ENDS = ("source", "target")
# Less than building takes for each node, so that nothing which would fit is refused.
_BYTES_PER_NODE = 48


class Rows(NamedTuple):
    """The wanted columns of some consecutive rows."""

    columns: dict[str, pa.Array]
    # The file and the line or row of the row at an index. May be slow: it is for messages.
    place: Callable[[int], str]
    # Whether the cells are text whose type is still to be found, as against typed by the format.
    untyped: bool
    share: float  # how much of the file has been read


@dataclass(frozen=True)
class Layout:
    """What the start of a file says about it."""

    format: str
    # Without a header, columns are called by position, from 1. An empty file has no columns.
    columns: Sequence[str] = ()
    named: bool = False
    numeric: Sequence[bool] = ()  # for each column, whether it seems to hold numbers
    comments: Sequence[str] = ()  # those above the first row
    spare_keys: Sequence[str] = ()  # partition keys that are columns only when asked for by name

    @property
    def names(self) -> list[str]:
        return [*self.columns, *self.spare_keys]


class Part(Protocol):
    """One file of a table."""

    file: File
    layout: Layout

    def batches(self, wanted: Sequence[str]) -> Iterator[Rows]: ...


class Selection(Protocol):
    """Chooses among a table's rows."""

    def skips(self, file: File) -> bool: ...

    def columns(self, file: File) -> list[str]:
        """The columns that `select` needs from this file."""

    def select(self, rows: Rows, file: File) -> Rows: ...

    def finish(self, name: str) -> None:
        """Called after the last row."""

    def account(self) -> str:
        """What has been left out."""


@dataclass(frozen=True)
class Table:
    """Files with the same columns. The first speaks for all; each other one is opened when its turn comes."""

    name: str
    first: Part
    others: Sequence[File]
    open_part: Callable[[File], Part]
    selection: Selection | None = None

    @property
    def layout(self) -> Layout:
        return self.first.layout

    @property
    def description(self) -> str:
        """The format and the number of files and, once the batches have been read, what was filtered out."""
        files = [f"{len(self.others) + 1:,} files"] if self.others else []
        return ", ".join([self.layout.format, *files, *([self.selection.account()] if self.selection else [])])

    def column(self, given: str | int, option: str) -> str:
        """The column that an option means: by name, by position, or by name in another letter case."""
        columns, word = self.layout.names, str(given)
        if isinstance(given, str) and given in columns:
            return given
        if word.isdecimal() and 1 <= int(word) <= len(columns):
            return columns[int(word) - 1]
        if len(alike := [name for name in columns if name.casefold() == word.casefold()]) == 1:
            return alike[0]
        raise InputError(
            f"{flag(option)} {given}: {self.name} has no such column. {listing(self.layout)}{suggestion(word, columns)}"
        )

    def batches(self, wanted: Sequence[str]) -> Iterator[Rows]:
        done, total = 0, sum(file.size for file in (self.first.file, *self.others))
        for part in chain([self.first], map(self.open_part, fetched_ahead(self.others))):
            if part.layout.columns and not (self.selection and self.selection.skips(part.file)):
                for rows in self._selected(part, wanted):
                    yield rows
                    _events.progress("Reading", done + rows.share * part.file.size, total)
            done += part.file.size
        if self.selection:
            self.selection.finish(self.name)

    def _selected(self, part: Part, wanted: Sequence[str]) -> Iterator[Rows]:
        needed = list(dict.fromkeys([*wanted, *(self.selection.columns(part.file) if self.selection else [])]))
        self._check_columns(part, needed)
        for rows in part.batches(needed):
            yield self.selection.select(rows, part.file) if self.selection else rows

    def _check_columns(self, part: Part, wanted: Sequence[str]) -> None:
        for name in wanted:
            if name not in part.layout.names:
                raise InputError(
                    f"{part.file.name} lacks the column {name!r} that {self.first.file.name} has. "
                    f"{listing(part.layout)} Move the file away, or select the others with a glob."
                )
            if part.layout.columns.count(name) > 1:
                raise InputError(f"{part.file.name} has more than one column {name!r}. Rename one.")


def listing(layout: Layout) -> str:
    """A sentence that lists the columns."""
    if layout.named:
        return f"Its columns are {', '.join(map(repr, layout.names))}."
    return f"It has no header, so its columns go by position, from 1 to {len(layout.columns)}."


class Declared(NamedTuple):
    directed: bool | None = None
    nodes: pa.Array | None = None  # nodes whether or not an edge names them
    listed_twice: bool = False  # whether each undirected edge has a row for either way
    remarks: Sequence[str] = ()


class Input(NamedTuple):
    table: Table
    declared: Declared = Declared()


Reader = Callable[[Sequence[str]], Iterator[Rows]]


@dataclass
class _WholePart:
    file: File
    layout: Layout
    read: Reader

    def batches(self, wanted: Sequence[str]) -> Iterator[Rows]:
        return self.read(wanted)


def whole_table(file: File, layout: Layout, read: Reader) -> Table:
    """A table of one part, whose rows come from `read`."""
    part = _WholePart(file, layout, read)
    return Table(file.name, part, [], lambda _: part)


def edge_layout(kind: str, attributes: dict[str, bool]) -> Layout:
    """The columns of a format that knows the ends of its edges. `attributes` tells which others hold numbers."""
    others = {name: numeric for name, numeric in attributes.items() if name not in ENDS}
    return Layout(kind, [*ENDS, *others], named=True, numeric=[False, False, *others.values()])


def check_node_count(count: int, place: str) -> None:
    """Refuse a declared number of nodes before anything is allocated for them."""
    if count > MAX_NODES:
        raise InputError(
            f"{place}: {count:,} nodes are declared, but Midpath can number at most {MAX_NODES:,}. "
            "Correct the count, or give the edges alone as an edge list."
        )
    if hasattr(os, "sysconf") and count * _BYTES_PER_NODE > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
        raise InputError(
            f"{place}: {count:,} nodes are declared, more than this machine's memory can hold. "
            "Correct the count, or give the edges alone as an edge list."
        )


def numbered_nodes(count: int, place: str, first: int = 1) -> pa.Array:
    check_node_count(count, place)
    return to_arrow(np.arange(first, first + count, dtype=np.int64))
