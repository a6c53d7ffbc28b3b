"""Tells the graph formats apart by how a file begins or, failing that, by its suffix."""

import re
from collections.abc import Callable

from midpath._options import ReadOptions
from midpath.readers.files import HEAD_BYTES, File, contents
from midpath.readers.formats.attributed import read_gml, read_graphml
from midpath.readers.formats.metis import read_metis
from midpath.readers.formats.numbered import read_dimacs, read_konect, read_matrix_market
from midpath.readers.formats.pajek import read_pajek
from midpath.readers.table import Input

GraphReader = Callable[[File, ReadOptions], Input]

# Each format's reader, and the pattern that its files begin with. METIS has none, so only its suffix tells it.
_READERS: dict[str | None, tuple[GraphReader, str | None]] = {
    "Matrix Market": (read_matrix_market, r"%+ ?MatrixMarket\s"),
    "KONECT": (read_konect, r"%[ \t]*(a?sym|bip)\b.*\n(?>\s*%.*\n)*\s*\d+[ \t]+\d+\s"),
    "DIMACS": (read_dimacs, r"(?>c\b.*\n\s*)*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+[ \t]*\n"),
    "GraphML": (read_graphml, r"(?=<)(?s:.*?)<(\w+:)?graphml[\s>]"),
    "GML": (read_gml, r"(?>(#|Creator\b|Version\b).*\n\s*)*graph\s*\["),
    "Pajek": (read_pajek, r"(?>(%|\*Network\b).*\n\s*)*\*Vertices[ \t]+\d"),
    "METIS": (read_metis, None),
}


def graph_reader(file: File) -> GraphReader | None:
    """The reader for a file, or None if it is in no graph format."""
    if file.format == "Parquet":
        return None
    with contents(file) as stream:
        start = bytes(stream.read(HEAD_BYTES))
    # ASCII characters are the same in every encoding once zero bytes are gone.
    head = start.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n").lstrip() + "\n"
    for reader, signature in _READERS.values():
        if signature and re.match(signature, head, re.IGNORECASE):
            return reader
    return _READERS[file.format][0] if file.format in _READERS else None
