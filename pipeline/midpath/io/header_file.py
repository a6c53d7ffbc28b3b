"""Text whose header is in a file of its own, as Neo4j imports and exports it."""

import re
from collections.abc import Sequence
from dataclasses import replace

from midpath._errors import InputError
from midpath._options import ReadOptions
from midpath.io.files import File
from midpath.io.sniff import Recognizer
from midpath.io.table import Part, Table, listing
from midpath.io.text import TextPart


def with_header_file(table: Table, found: Sequence[File], options: ReadOptions, recognizes: Recognizer) -> Table:
    """The table with the columns named by a file among `found` that is called a header and has no rows."""
    called = [file for file in found if re.search(r"header[^/]*$", file.path.lower())]
    if not called or len(found) == 1 or not table.layout.columns or "Parquet" in table.layout.format:
        return table
    headers = [part for file in called if (part := TextPart(file, options, recognizes)).is_header_only]
    if not headers:
        return table
    header = headers[0]
    if other := next((part for part in headers if part.layout.columns != header.layout.columns), None):
        raise InputError(
            f"{header.file.name} and {other.file.name} are the headers of different tables. "
            "Select the files of one with a glob, such as 'relationships_*'."
        )

    def open_part(file: File) -> Part:
        named = file.path in {part.file.path for part in headers}
        part = TextPart(file, options if named else replace(options, header=False), recognizes)
        if part.layout.columns and len(part.layout.columns) != len(header.layout.columns):
            raise InputError(
                f"{file.name} does not have the columns of {header.file.name}. {listing(part.layout)} "
                "Select the files of one table with a glob, such as 'relationships_*'."
            )
        if part.layout.columns:
            part.layout = replace(part.layout, columns=header.layout.columns, named=True)
            part.repeated = list(header.layout.columns)
        return part

    parts = [file for file in found if file.size and file not in [part.file for part in headers]] or [header.file]
    first = next((part for part in map(open_part, parts) if part.layout.columns), header)
    return replace(table, first=first, others=[file for file in parts if file is not first.file], open_part=open_part)
