"""What GraphML, GML and Pajek share: named nodes, and edges with attributes, gathered in memory."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from midpath._errors import InputError
from midpath._options import ReadOptions
from midpath.io import values
from midpath.io.declared import ENDS, Declared, Input, edge_layout, whole_table
from midpath.io.dialect import is_number
from midpath.io.files import File
from midpath.io.table import Rows

_BATCH_ROWS = 1 << 14


class Edge(NamedTuple):
    line: int
    source: str
    target: str
    directed: bool
    attributes: dict[str, str]


class Document:
    def __init__(self, file: File, kind: str) -> None:
        self.file = file
        self.kind = kind
        self.edges: list[Edge] = []
        self.labels: dict[str, str] = {}  # by id; empty for a node without one
        self._node_lines: list[int] = []

    def place(self, line: int) -> str:
        return f"{self.file.name}, line {line}"

    def add_node(self, line: int, node: str, label: str = "") -> None:
        if not node or node in self.labels:
            fault = f"node {node!r} is declared twice" if node else "a node has no id"
            raise InputError(f"{self.place(line)}: {fault}. Give each node an id of its own.")
        self.labels[node] = label
        self._node_lines.append(line)

    def finish(self, options: ReadOptions, *, directed: bool) -> Input:
        """The graph. `directed` is its direction if it has no edges to tell."""
        names, remarks = self._names()
        directions = {edge.directed for edge in self.edges}
        edges = [self._renamed(edge, names) for edge in self.edges]
        if len(directions) == 2 and options.directed is not False:
            edges += [
                edge._replace(source=edge.target, target=edge.source)
                for edge in edges
                if not edge.directed and edge.source != edge.target
            ]
            remarks.append("the undirected edges among its arcs run both ways")
        numeric: dict[str, bool] = {}
        for edge in edges:
            for name, value in edge.attributes.items():
                numeric[name] = numeric.get(name, True) and is_number(value)

        def batches(wanted: Sequence[str]) -> Iterator[Rows]:
            for start in range(0, len(edges), _BATCH_ROWS):
                batch = edges[start : start + _BATCH_ROWS]
                yield self._rows(batch, wanted, (start + len(batch)) / len(edges))

        column = values.strings([name.encode() for name in names.values()])
        nodes = values.ids(Rows({"id": column}, lambda index: self.place(self._node_lines[index]), True, 1), "id")
        table = whole_table(self.file, edge_layout(self.kind, numeric), batches)
        return Input(table, Declared(max(directions, default=directed), nodes, remarks=remarks))

    def _names(self) -> tuple[dict[str, str], list[str]]:
        """What each node is called: by its label if labels tell all nodes apart, and else by its id."""
        labels = set(self.labels.values())
        if "" not in labels and len(labels) == len(self.labels) > 0:
            return self.labels, ["nodes are named by their labels"]
        remarks = ["labels not used, as some are missing or alike"] if any(labels) else []
        return {node: node for node in self.labels}, remarks

    def _renamed(self, edge: Edge, names: dict[str, str]) -> Edge:
        for end, node in zip(ENDS, (edge.source, edge.target), strict=True):
            if node not in names:
                fault = f"{end} {node[:80]!r} is not a declared node" if node else f"{end} is missing"
                raise InputError(f"{self.place(edge.line)}: the edge's {fault}. Correct the edge, or add the node.")
        return Edge(edge.line, names[edge.source], names[edge.target], edge.directed, edge.attributes)

    def _rows(self, edges: Sequence[Edge], wanted: Sequence[str], share: float) -> Rows:
        def cell(edge: Edge, name: str) -> str:
            return str(getattr(edge, name)) if name in ENDS else edge.attributes.get(name, "")

        columns = {name: values.strings([cell(edge, name).encode() for edge in edges]) for name in wanted}
        return Rows(columns, lambda index: self.place(edges[index].line), untyped=True, share=share)
