"""Pajek: `*Vertices N`, their labels, then sections of arcs and edges as pairs, lists or a matrix."""

import re
from collections.abc import Iterator

from midpath._errors import InputError
from midpath._options import ReadOptions
from midpath.readers.files import File
from midpath.readers.formats.attributed import Document, Edge
from midpath.readers.formats.numbered import RENAME, counts
from midpath.readers.table import Input, check_node_count
from midpath.readers.text.delimited import warned_blocks
from midpath.readers.text.sniff import is_number

_CELL = re.compile(r'"([^"]*)"|(\S+)')
_LINKS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")


def read_pajek(file: File, options: ReadOptions) -> Input:
    network = _Network(Document(file, "Pajek"))
    for number, line in _lines(file, options):
        if line.startswith("*"):
            network.begin_section(number, line.lower().split())
        else:
            network.read_line(number, [quoted or bare for quoted, bare in _CELL.findall(line)])
    return network.finish(options)


def _lines(file: File, options: ReadOptions) -> Iterator[tuple[int, str]]:
    for block in warned_blocks(file, options.encoding):
        for number, line in enumerate(block.text.decode().split("\n"), block.line):
            if (text := line.strip()) and not text.startswith("%"):
                yield number, text


class _Network:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.section = ""
        self.sections: set[str] = set()
        self.nodes = 0
        self.first_mode = 0  # in a two-mode network, the nodes that are the rows of a matrix
        self.cell = 0  # how much of a matrix has been read
        self.weighted = False

    def begin_section(self, line: int, words: list[str]) -> None:
        self._end_matrix()
        previous, self.section = self.section, words[0]
        place = self.document.place(line)
        if self.section == "*vertices" and previous in ("*partition", "*vector", "*permutation", "*cluster"):
            self.section = previous  # values for each node, as a project file has them
        elif self.section == "*vertices":
            if self.section in self.sections:
                raise InputError(f"{place}: a second network begins. Put each network in a file of its own.")
            if not (size := counts(words[1:3]) or counts(words[1:2])):
                raise InputError(f"{place}: the number of nodes is missing. Write '*Vertices N'.")
            check_node_count(size[0], place)
            self.nodes, self.first_mode = size[0], sum(size[1:])
        elif self.section not in (*_LINKS, "*network", "*partition", "*vector", "*permutation", "*cluster"):
            raise InputError(f"{place}: Midpath does not read a {words[0]} section. Use *Arcs or *Edges.")
        self.sections.add(self.section)

    def read_line(self, line: int, cells: list[str]) -> None:
        if self.section == "*vertices":
            self.document.add_node(line, self._node(line, cells[0]), "".join(cells[1:2]))
        elif self.section in ("*arcs", "*edges"):
            if len(cells) < 2:
                raise InputError(f"{self.document.place(line)}: an edge needs two ends. The file may be cut off.")
            # What follows the ends is a weight, or the name of a drawing attribute.
            has_weight = len(cells) > 2 and (len(cells) == 3 or not cells[2][:1].isalpha())
            self._link(line, cells[0], cells[1], cells[2] if has_weight else None)
        elif self.section in ("*arcslist", "*edgeslist"):
            for target in cells[1:]:
                self._link(line, cells[0], target, None)
        elif self.section == "*matrix":
            self._read_matrix(line, cells)

    def finish(self, options: ReadOptions) -> Input:
        self._end_matrix()
        document = self.document
        if "*vertices" not in self.sections:
            raise InputError(f"{document.file.name} has no '*Vertices' line, as a Pajek file must. {RENAME}")
        if self.sections.isdisjoint(_LINKS):
            raise InputError(f"{document.file.name} has no *Arcs or *Edges line. It may be cut off: fetch it again.")
        for node in map(str, range(1, self.nodes + 1)):
            if node not in document.labels:
                document.add_node(1, node)
        if self.weighted:
            for edge in document.edges:
                edge.attributes.setdefault("weight", "1")
        return document.finish(options, directed=self.sections.isdisjoint(("*edges", "*edgeslist")))

    def _node(self, line: int, cell: str) -> str:
        number = sum(counts([cell]))
        if not 1 <= number <= self.nodes:
            raise InputError(
                f"{self.document.place(line)}: node {cell[:80]!r} is not among the declared 1 to {self.nodes:,}. "
                "Correct the line or the '*Vertices' count."
            )
        return str(number)

    def _link(self, line: int, source: str, target: str, weight: str | None) -> None:
        directed = self.section.startswith("*arcs") or (self.section == "*matrix" and not self.first_mode)
        attributes = {} if weight is None else {"weight": weight}
        self.weighted |= weight is not None
        self.document.edges.append(Edge(line, self._node(line, source), self._node(line, target), directed, attributes))

    def _read_matrix(self, line: int, cells: list[str]) -> None:
        for cell in cells:
            if not is_number(cell):
                raise InputError(f"{self.document.place(line)}: {cell[:80]!r} is not a number. Correct the matrix.")
            row, column = divmod(self.cell, max(self.nodes - self.first_mode, 1))
            self.cell += 1
            if float(cell.replace(",", ".")):
                self._link(line, str(row + 1), str(self.first_mode + column + 1), cell)

    def _end_matrix(self) -> None:
        size = (self.first_mode or self.nodes) * (self.nodes - self.first_mode)
        if self.section == "*matrix" and self.cell != size:
            raise InputError(
                f"The matrix in {self.document.file.name} has {self.cell:,} cells, not {size:,}. "
                "If the file is cut off, fetch it again."
            )
        self.cell = 0
