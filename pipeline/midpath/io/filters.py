"""`--filter`: whole files are chosen by their partition folders, and the rows of the others one by one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from midpath._errors import InputError
from midpath._events import counted
from midpath._options import ReadOptions
from midpath.io.conditions import Condition, holds, parse_filter
from midpath.io.files import File
from midpath.io.table import Rows, Table


class Filter:
    """The conditions for one table, and a count of what they have left out."""

    def __init__(self, text: str, decimal: str) -> None:
        self._text, self._decimal = text, decimal
        self._conditions = parse_filter(text)
        self._skipped: set[str] = set()
        self._seen = self._kept = 0

    def choose_files(self, files: Sequence[File], types: dict[str, pa.DataType], name: str) -> list[File]:
        """The files whose folders do not rule them out. None is opened."""
        chosen = list(files)
        for index, condition in enumerate(self._conditions):
            alike = [key for key in types if key.casefold() == condition.column.casefold()]
            if len(alike) == 1:
                condition = self._conditions[index] = condition._replace(column=alike[0])
            if condition.column in types:
                chosen = self._passing(condition, chosen, types[condition.column], name)
        self._skipped = {file.path for file in files} - {file.path for file in chosen}
        return chosen

    def _passing(self, condition: Condition, files: list[File], kind: pa.DataType, name: str) -> list[File]:
        key = condition.column
        judged = [file for file in files if key in file.partition]
        column = pa.array([file.partition[key] for file in judged], pa.string()).cast(kind)
        columns = {key: column, "=index": pa.array(range(len(judged)), pa.int64())}
        rows = Rows(columns, lambda index: judged[index].name, untyped=kind == pa.string(), share=0)
        passed = {judged[index].path for index in self._meeting(condition, rows).columns["=index"].to_pylist()}
        chosen = [file for file in files if file.path in passed or key not in file.partition]
        if not chosen:
            found = [repr(value) for value in column.drop_null().unique().sort().to_pylist()] or ["only null"]
            listed = ", ".join(found if len(found) < 6 else [*found[:2], "...", *found[-2:]])
            raise InputError(f"--filter {self._text} selects no partition of {name}, where {key} is {listed}.")
        return chosen

    def applied_to(self, table: Table) -> Table:
        if table.layout.columns:
            self._conditions = [each._replace(column=table.column(each.column, "filter")) for each in self._conditions]
        return replace(table, selection=self)

    def skips(self, file: File) -> bool:
        return file.path in self._skipped

    def columns(self, file: File) -> list[str]:
        return [condition.column for condition in self._for_rows(file)]

    def select(self, rows: Rows, file: File) -> Rows:
        self._seen += _count(rows)
        for condition in self._for_rows(file):
            rows = self._meeting(condition, rows)
        self._kept += _count(rows)
        return rows

    def finish(self, name: str) -> None:
        if self._seen and not self._kept:
            raise InputError(
                f"--filter {self._text} selects none of the {counted(self._seen, 'row')} of {name}. "
                "Check its values, and their letter case."
            )

    def account(self) -> str:
        parts = [counted(len(self._skipped), "other file")] if self._skipped else []
        if self._kept < self._seen:
            parts.append(f"{self._seen - self._kept:,} of {counted(self._seen, 'row')}")
        return f"{' and '.join(parts) or 'nothing'} filtered out"

    def _for_rows(self, file: File) -> list[Condition]:
        return [condition for condition in self._conditions if condition.column not in file.partition]

    def _meeting(self, condition: Condition, rows: Rows) -> Rows:
        """As in SQL, a missing value meets no condition. In text, an empty cell is missing."""
        column = rows.columns[condition.column]
        if rows.untyped and "" not in condition.values:
            rows = _only(rows, pc.not_equal(column, "").fill_null(False))
        elif column.null_count:
            rows = _only(rows, column.is_valid())
        return _only(rows, holds(condition, rows, self._decimal)) if _count(rows) else rows


def filtered(table: Table, options: ReadOptions) -> Table:
    """The rows of a table that `--filter` selects, if it is given. `open_table` does this for files."""
    return table if options.filter is None else Filter(options.filter, options.decimal).applied_to(table)


def _count(rows: Rows) -> int:
    return len(next(iter(rows.columns.values())))


def _only(rows: Rows, mask: pa.Array) -> Rows:
    """The marked rows, which still know their places."""
    if mask.true_count == len(mask):
        return rows
    columns = {name: column.filter(mask) for name, column in rows.columns.items()}
    return rows._replace(columns=columns, place=partial(_place, rows, mask))


def _place(rows: Rows, mask: pa.Array, index: int) -> str:
    return rows.place(pc.indices_nonzero(mask)[index].as_py())
