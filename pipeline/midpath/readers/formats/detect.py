"""Telling the graph formats apart: by their mark where they have one, and else by suffix."""

import re
from collections.abc import Callable

from midpath._options import ReadOptions
from midpath.readers.files import File, contents
from midpath.readers.formats.attributed import read_gml, read_graphml
from midpath.readers.formats.metis import read_metis
from midpath.readers.formats.numbered import read_dimacs, read_konect, read_matrix_market
from midpath.readers.formats.pajek import read_pajek
from midpath.readers.table import Input

GraphReader = Callable[[File, ReadOptions], Input]

_HEAD_BYTES = 1 << 16
_MARKS: dict[str, GraphReader] = {
    r"%+ ?MatrixMarket\s": read_matrix_market,
    r"%[ \t]*(a?sym|bip)\b.*\n(?>\s*%.*\n)*\s*\d+[ \t]+\d+\s": read_konect,
    r"(?>c\b.*\n\s*)*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+[ \t]*\n": read_dimacs,
    r"(?=<)(?s:.*?)<(\w+:)?graphml[\s>]": read_graphml,
    r"(?>(#|Creator\b|Version\b).*\n\s*)*graph\s*\[": read_gml,
    r"(?>(%|\*Network\b).*\n\s*)*\*Vertices[ \t]+\d": read_pajek,
}
_SUFFIXES: dict[str, GraphReader] = {
    "mtx": read_matrix_market,
    "gr": read_dimacs,
    "graph": read_metis,
    "metis": read_metis,
    "graphml": read_graphml,
    "gml": read_gml,
    "net": read_pajek,
}


def graph_reader(file: File) -> GraphReader | None:
    """The reader for a file, or None if it is in no graph format."""
    if file.suffix == "parquet":
        return None
    head = _head(file)
    marked = (reader for mark, reader in _MARKS.items() if re.match(mark, head, re.IGNORECASE))
    return next(marked, _SUFFIXES.get(file.suffix))


def _head(file: File) -> str:
    """The ASCII characters at the start, which are the same in every encoding once zero bytes are gone."""
    with contents(file) as stream:
        start = bytes(stream.read(_HEAD_BYTES))
    return start.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n").lstrip() + "\n"
