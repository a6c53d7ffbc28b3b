"""KONECT: `% sym` or `% asym`, perhaps `% EDGES NODES NODES`, then `u v [weight [time]]`."""

from midpath._errors import InputError
from midpath._options import ReadOptions
from midpath.io.declared import Declared, Input, numbered_nodes
from midpath.io.files import File
from midpath.io.graphfiles.numbered import NumberedEdges, counts, filled_lines


def read_konect(file: File, options: ReadOptions) -> Input:
    lines = filled_lines(file, options)
    banner, second = next(lines), next(lines)
    kind = banner.text.lstrip("% \t").lower()
    if kind.startswith("bip"):
        raise InputError(
            f"{banner.place}: the graph is bipartite, and its two columns number different nodes alike. "
            "Give either side ids of its own, and remove this line."
        )
    size = counts(second.text[1:].split()) if second.text.startswith("%") else []
    nodes, edges = (max(size[1:]), size[0]) if len(size) == 3 else (None, None)
    ids = None if nodes is None else numbered_nodes(nodes, second.place)
    first = next(filled_lines(file, options, "%"))
    attributes = ["weight", "time"][: len(first.cells) - 2]
    body = NumberedEdges(file, options, first.number, "%", attributes, nodes=nodes, edges=edges)
    return Input(body.table("KONECT"), Declared(kind.startswith("asym"), ids))
