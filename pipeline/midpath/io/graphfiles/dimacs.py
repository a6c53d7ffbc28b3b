"""The .gr dialects: `p KIND NODES EDGES`, then `a u v w` (arcs), `e u v` or, from PACE, `u v` (edges)."""

from midpath._errors import InputError
from midpath._options import ReadOptions
from midpath.io.declared import Declared, Input, numbered_nodes
from midpath.io.files import File
from midpath.io.graphfiles.numbered import RENAME, Line, NumberedEdges, counts, filled_lines

# Comments, and what flow and colouring problems say about single nodes.
_SKIPPED = r"c|n[ \t]"


def read_dimacs(file: File, options: ReadOptions) -> Input:
    lines = filled_lines(file, options, _SKIPPED)
    first = next(lines, None)
    if first is None:
        raise InputError(f"{file.name} has no 'p' line and no edges. It may be cut off: fetch it again.")
    nodes, edges, ids = None, None, None
    if first.cells[0] == "p":
        nodes, edges = _size(first)
        ids = numbered_nodes(nodes, first.place)
    row = first if nodes is None else next(lines, None)
    cells = row.cells if row else ["a", *"uvw"] if first.cells[1] == "sp" else [*"uv"]
    tag = cells[0] if cells[0] in ("a", "e") else ""
    if nodes is None and not tag:
        raise InputError(f"{first.place}: a .gr file begins with a line like 'p sp NODES EDGES'. {RENAME}")
    attributes = ["weight"] if len(cells) - bool(tag) > 2 else []
    body = NumberedEdges(file, options, first.number + (nodes is not None), _SKIPPED, attributes, tag, nodes, edges)
    remarks = ["no 'p' line, so isolated nodes or a cut-off would not show"] if nodes is None else []
    return Input(body.table("DIMACS" if tag else "PACE"), Declared(tag == "a", ids, remarks=remarks))


def _size(line: Line) -> tuple[int, int]:
    size = counts(line.cells[2:])
    if len(size) != 2:
        raise InputError(f"{line.place}: {line.text[:80]!r} is not of the form 'p KIND NODES EDGES'. Correct it.")
    return size[0], size[1]
