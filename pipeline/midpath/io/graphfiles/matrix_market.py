"""Matrix Market coordinate files: the entry in row i and column j is an edge from i to j."""

import re

from midpath._errors import InputError
from midpath._options import ReadOptions
from midpath.io.declared import Declared, Input, numbered_nodes
from midpath.io.files import File
from midpath.io.graphfiles.numbered import RENAME, Line, NumberedEdges, counts, filled_lines

_BANNER = re.compile(
    r"%+ ?matrixmarket\s+matrix\s+(coordinate|array)\s+(pattern|integer|real|double|complex)\s+"
    r"(general|symmetric|skew-symmetric|hermitian)"
)


def read_matrix_market(file: File, options: ReadOptions) -> Input:
    field, symmetry = _banner(file, options)
    symmetric = symmetry != "general"
    attributes = {"pattern": [], "complex": ["real", "imaginary"]}.get(field, ["weight"])
    if symmetry == "skew-symmetric" and options.weight is not None:
        raise InputError(f"{file.name} is skew-symmetric, so half its entries are negative. Leave out --weight.")
    first = next(filled_lines(file, options, "%"), None)
    if first is None:
        raise InputError(f"{file.name} ends before its size line. It may be cut off: fetch it again.")
    nodes, edges = (None, None) if options.header is False else _size(first, symmetric)
    start, mirrored = first.number + (nodes is not None), symmetric and bool(options.directed)
    body = NumberedEdges(file, options, start, "%", attributes, nodes=nodes, edges=edges, mirrored=mirrored)
    if nodes is None:
        declared = Declared(not symmetric, remarks=["no size line, so isolated nodes or a cut-off would not show"])
    else:
        declared = Declared(not symmetric, numbered_nodes(nodes, first.place))
    return Input(body.table("Matrix Market"), declared)


def _banner(file: File, options: ReadOptions) -> tuple[str, str]:
    line = next(filled_lines(file, options), None)
    banner = line and _BANNER.match(line.text.lower())
    if not banner:
        raise InputError(
            f"{file.name} does not begin with a Matrix Market banner, such as "
            f"'%%MatrixMarket matrix coordinate real general'. {RENAME}"
        )
    if banner[1] == "array":
        raise InputError(f"{file.name} is a dense matrix. Save it in coordinate format.")
    return banner[2], banner[3]


def _size(line: Line, symmetric: bool) -> tuple[int | None, int | None]:
    """The numbers of nodes and entries, unless the line can only be an entry: people delete the size line."""
    size = counts(line.cells)
    if len(size) != 3 or (symmetric and size[0] != size[1]):
        return None, None
    if size[0] != size[1]:
        raise InputError(
            f"{line.place}: a matrix of {size[0]:,} rows and {size[1]:,} columns is not square, so it is no "
            "adjacency matrix. If this line is an entry and the size line is missing, pass --no-header."
        )
    return size[0], size[2]
