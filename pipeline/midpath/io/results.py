"""Result tables as Parquet or CSV."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import pyarrow as pa

from midpath import _events
from midpath._errors import InputError
from midpath.io.files import first_bytes, locate, opened
from midpath.io.publish import Location, check_writable, published_file, shown, suffix

FORMAT_VERSION = 1
METADATA_KEY = b"midpath"
BATCH_ROWS = 1 << 18

_NUMBERS = ["score", "lower", "upper"]

# Apostrophes that are there already count too, so that removing one always gives the id back.
_FORMULA = r"^'*(\s*[-=+@]|[\t\r\n])"
_NEGATIVE_NUMBER = r"^-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"


def check_result_path(path: Location) -> None:
    """Raise `InputError` unless a result can be written to `path`."""
    if suffix(path) not in (".parquet", ".csv"):
        raise InputError(f"Cannot tell which format to write to {shown(path)}. End it in .parquet or .csv.")
    check_writable(path)


def write_result(table: pa.Table, summary: Mapping[str, Any], path: Location) -> None:
    """Write `table` whole or not at all. Parquet keeps `summary` as JSON in its metadata; CSV cannot."""
    check_result_path(path)
    with published_file(path) as file:
        if suffix(path) == ".parquet":
            _write_parquet(table, summary, file)
        else:
            _write_csv(table, file)


class StoredResult:
    """A result in a Parquet file, read a batch at a time."""

    def __init__(self, path: str) -> None:
        import pyarrow.parquet as pq

        found = locate(path)
        self._file, remedy = found[0], "Give the file that a measure wrote with -o NAME.parquet."
        if len(found) > 1:
            raise InputError(f"{shown(path)} holds {len(found):,} files, and a result is one. {remedy}")
        if not first_bytes(self._file).startswith(b"PAR1"):
            raise InputError(f"{shown(path)} is not Parquet, and only that keeps a run's guarantee. {remedy}")
        with opened(self._file, scattered=True) as stream:
            schema = pq.read_schema(stream)
        try:
            self.summary: dict[str, Any] = json.loads((schema.metadata or {})[METADATA_KEY])
            version = int(self.summary.pop("format_version"))
        except (KeyError, ValueError, TypeError, AttributeError):
            raise InputError(f"{shown(path)} lacks the summary of a Midpath run. {remedy}") from None
        if version > FORMAT_VERSION:
            raise InputError(
                f"{shown(path)} has format version {version}, and this Midpath reads up to {FORMAT_VERSION}. "
                "Upgrade Midpath."
            )
        ids = ["source", "target"] if "source" in schema.names else ["node"]
        for name in (name for name in [*_NUMBERS, "rank", *ids] if name not in schema.names):
            raise InputError(f"{shown(path)} has no column {name}, so it is not a table of scores. {remedy}")

    def head(self, rows: int) -> list[dict[str, Any]]:
        """At most so many rows from the top."""
        return next((batch.to_pylist() for batch in self._batches(rows, None)), [])

    def numbers(self) -> Iterator[pa.RecordBatch]:
        """All scores and their intervals."""
        return self._batches(BATCH_ROWS, _NUMBERS)

    def _batches(self, rows: int, columns: list[str] | None) -> Iterator[pa.RecordBatch]:
        import pyarrow.parquet as pq

        with opened(self._file, scattered=True) as stream:
            reader = pq.ParquetFile(stream, pre_buffer=False)
            yield from reader.iter_batches(rows, columns=columns, use_threads=False)


def _write_parquet(table: pa.Table, summary: Mapping[str, Any], file: BinaryIO) -> None:
    import pyarrow.parquet as pq

    record = json.dumps({"format_version": FORMAT_VERSION, **summary})
    metadata = {**(table.schema.metadata or {}), METADATA_KEY: record}
    pq.write_table(table.replace_schema_metadata(metadata), file)


def _write_csv(table: pa.Table, file: BinaryIO) -> None:
    """Arrow quotes all text, and prints the shortest decimal that reads back as the same double."""
    from pyarrow import csv

    file.write(",".join(table.column_names).encode() + b"\n")  # Arrow would quote these too.
    columns = [_as_text(table[name], name) for name in table.column_names]
    csv.write_csv(pa.Table.from_arrays(columns, table.column_names), file, csv.WriteOptions(include_header=False))


def _as_text(column: pa.ChunkedArray, name: str) -> pa.ChunkedArray:
    """The column with an apostrophe before each text that a spreadsheet would run as a formula."""
    if column.type not in (pa.string(), pa.large_string()):
        return column
    import pyarrow.compute as pc

    risky = pc.and_not(pc.match_substring_regex(column, _FORMULA), pc.match_substring_regex(column, _NEGATIVE_NUMBER))
    if not (count := pc.sum(risky).as_py()):
        return column
    _events.note(
        f"Put an apostrophe before {_events.counted(count, 'id')} in column {name} that a spreadsheet would run "
        "as a formula. Parquet output keeps ids unchanged."
    )
    return pc.if_else(risky, pc.utf8_replace_slice(column, 0, 0, "'"), column)
