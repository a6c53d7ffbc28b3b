"""The one place that decides what format an input has."""

import re
from dataclasses import replace

from midpath import _events
from midpath._errors import InputError
from midpath._options import ReadOptions
from midpath.io.files import File, first_bytes, locate
from midpath.io.filters import Filter
from midpath.io.partitions import PartitionedPart, key_types, warn_of_uneven_keys
from midpath.io.prefetch import fetched
from midpath.io.remote import shown
from midpath.io.sniff import Recognizer
from midpath.io.table import Part, Table
from midpath.io.text import TextPart

# Read as an edge list, some of these would give a wrong graph and no error.
_UNSUPPORTED = {
    "mtx": "Matrix Market",
    "gr": "DIMACS",
    "graph": "METIS",
    "graphml": "GraphML",
    "gml": "GML",
    "net": "Pajek",
    "gexf": "GEXF",
    "json": "JSON",
    "jsonl": "JSON",
}


def open_table(source: str, options: ReadOptions, recognizes: Recognizer, found: list[File] | None = None) -> Table:
    """The table in a file, a folder or a glob. `recognizes` tells the header that the caller expects.

    A caller that has located the files passes them as `found`, which saves a second listing or download.
    """
    name, found = shown(source), _with_contents(found or locate(source, anonymous=options.anonymous))
    warn_of_uneven_keys(found)
    types = key_types(found)
    selection = None if options.filter is None else Filter(options.filter, options.decimal)
    files = iter(selection.choose_files(found, types, name) if selection else found)
    first = _open_part(fetched(next(files)), options, recognizes)
    while not first.layout.columns and (file := next(files, None)):
        first = _open_part(fetched(file), options, recognizes)

    def with_keys(part: Part) -> Part:
        return PartitionedPart(part, types, recognizes) if part.file.partition else part

    def open_later(file: File) -> Part:
        alike = options if first.layout.named else replace(options, header=False)
        part = _open_part(file, alike, lambda cells: cells == first.layout.columns or recognizes(cells))
        if type(part) is not type(first):
            raise InputError(
                f"{file.name} is {part.layout.format}, but {first.file.name} is {first.layout.format}. "
                "Select files of one format with a glob, such as '*.parquet'."
            )
        return with_keys(part)

    table = Table(name, with_keys(first), list(files), open_later)
    return selection.applied_to(table) if selection else table


def _with_contents(files: list[File]) -> list[File]:
    """The files that are not empty, if there are any. Even a Parquet file with no rows has bytes."""
    if blank := [file.name for file in files if not file.size and file.path.lower().endswith(".parquet")]:
        _events.warn(f"Skipped {_events.counted(len(blank), 'Parquet file')} of 0 bytes, such as {blank[0]}.")
    return [file for file in files if file.size] or files


def _open_part(file: File, options: ReadOptions, recognizes: Recognizer) -> Part:
    # Text may begin with PAR1 too, but no control character follows it there.
    if re.match(rb"PAR1[^\t\n\r -\xff]", first_bytes(file)) or (file.suffix == "parquet" and file.size):
        from midpath.io.parquet import ParquetPart

        return ParquetPart(file)
    if file.suffix in _UNSUPPORTED:
        raise InputError(
            f"{file.name} is named like a {_UNSUPPORTED[file.suffix]} file, which cannot be read as a table. "
            "Give rows as .csv, .txt or Parquet, or name one graph file in a supported format."
        )
    return TextPart(file, options, recognizes)
