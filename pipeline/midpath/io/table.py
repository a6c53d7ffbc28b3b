"""A table of one or more files, read as a stream of rows that know where they came from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import pyarrow as pa

from midpath import _events
from midpath._errors import InputError
from midpath._options import flag, suggestion
from midpath.io.files import File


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


class Part(Protocol):
    """One file of a table."""

    file: File
    layout: Layout

    def batches(self, wanted: Sequence[str]) -> Iterator[Rows]: ...


@dataclass(frozen=True)
class Table:
    """Files with the same columns. The first speaks for all; each other one is opened when its turn comes."""

    name: str
    first: Part
    others: Sequence[File]
    open_part: Callable[[File], Part]

    @property
    def layout(self) -> Layout:
        return self.first.layout

    @property
    def description(self) -> str:
        return self.layout.format + (f", {len(self.others) + 1:,} files" if self.others else "")

    def column(self, given: str | int, option: str) -> str:
        """The column that an option means: by name, by position, or by name in another letter case."""
        columns, word = self.layout.columns, str(given)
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
        files = [self.first.file, *self.others]
        done, total = 0, sum(file.size for file in files)
        for file in files:
            part = self.first if file is self.first.file else self.open_part(file)
            if part.layout.columns:
                self._check_columns(part, wanted)
                for rows in part.batches(wanted):
                    yield rows
                    _events.progress("reading", done + rows.share * file.size, total)
            done += file.size

    def _check_columns(self, part: Part, wanted: Sequence[str]) -> None:
        for name in wanted:
            if name not in part.layout.columns:
                raise InputError(
                    f"{part.file.name} lacks the column {name!r} that {self.first.file.name} has. "
                    f"{listing(part.layout)} Move the file away, or select the others with a glob."
                )
            if part.layout.columns.count(name) > 1:
                raise InputError(f"{part.file.name} has more than one column {name!r}. Rename one.")


def listing(layout: Layout) -> str:
    """A sentence that lists the columns."""
    if layout.named:
        return f"Its columns are {', '.join(map(repr, layout.columns))}."
    return f"It has no header, so its columns go by position, from 1 to {len(layout.columns)}."
