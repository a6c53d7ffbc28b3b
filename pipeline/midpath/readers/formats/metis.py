"""METIS: `NODES EDGES [FORMAT [NODE_WEIGHTS]]`, then a line for each node that lists its neighbours."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from midpath._errors import InputError
from midpath._options import ReadOptions
from midpath.graph.buffers import to_arrow, to_numpy
from midpath.readers.files import File, TextBlock
from midpath.readers.formats.numbered import RENAME, blocks_from, counts, filled_lines, for_filter, node_numbers
from midpath.readers.table import Declared, Input, Rows, edge_layout, numbered_nodes, whole_table
from midpath.readers.values import strings


def read_metis(file: File, options: ReadOptions) -> Input:
    line = next(filled_lines(file, options, "%"), None)
    header = counts(line.cells) if line else []
    flags = f"{header[2]:03}" if len(header) > 2 else "000"
    if line is None or not 2 <= len(header) <= 4 or not re.fullmatch("[01]{3}", flags):
        raise InputError(f"{file.name} does not begin with a METIS header, 'NODES EDGES [FORMAT]'. {RENAME}")
    ids = numbered_nodes(header[0], line.place)
    has_size, has_node_weights, weighted = (flag == "1" for flag in flags)
    leading = has_size + has_node_weights * (header[3] if len(header) == 4 else 1)
    body = _Lists(file, options, line.number + 1, header[0], header[1], leading, weighted)
    table = whole_table(file, edge_layout("METIS", {"weight": True} if weighted else {}), body.batches)
    return Input(table, Declared(False, ids, listed_twice=True))


@dataclass
class _Lists:
    file: File
    options: ReadOptions
    start: int
    nodes: int
    edges: int
    leading: int  # how many numbers on a line describe the node itself
    weighted: bool

    def batches(self, wanted: Sequence[str]) -> Iterator[Rows]:
        listed, arcs = 0, 0
        for block in blocks_from(self.file, self.options, self.start):
            rows, lists = self._parse(block, listed)
            listed += lists
            arcs += len(rows.columns["source"])
            yield for_filter(rows, self.options)
        # Blank lines at the end get lost in editing. With every edge found, they can only have been blank.
        if arcs != 2 * self.edges:
            raise InputError(
                f"{self.file.name} declares {self.edges:,} edges, each to be listed from both ends, but lists "
                f"{arcs:,} neighbours. If it is cut off, fetch it again. {RENAME}"
            )

    def _parse(self, block: TextBlock, listed: int) -> tuple[Rows, int]:
        """The arcs in a block that follows `listed` nodes, and the number of nodes in it."""
        lines = pc.ascii_trim_whitespace(pc.split_pattern(strings([block.text[:-1]]), "\n").flatten())
        kept = pc.indices_nonzero(pc.invert(pc.starts_with(lines, "%")))
        lines, line_numbers = lines.take(kept), block.line + to_numpy(kept).astype(np.int64)
        cells = pc.ascii_split_whitespace(lines)
        # A blank line splits into one empty cell.
        widths = to_numpy(pc.list_value_length(cells)) * (to_numpy(pc.binary_length(lines)) > 0)
        step = 1 + self.weighted
        degrees, spare = np.divmod(np.maximum(widths - self.leading, 0), step)
        beyond = listed + np.arange(len(lines)) >= self.nodes
        if (faulty := (widths > 0) & (beyond | (spare > 0) | (widths < self.leading))).any():
            index = faulty.argmax()
            fault = f"a line beyond the {self.nodes:,} declared nodes" if beyond[index] else "a weight is missing"
            raise InputError(f"{self.file.name}, line {line_numbers[index]}: {fault}. Correct the file. {RENAME}")

        owners = np.repeat(np.arange(len(lines)), degrees)
        ranks = np.arange(len(owners)) - (np.cumsum(degrees) - degrees)[owners]
        positions = to_numpy(cells.offsets)[owners] + self.leading + step * ranks
        columns = {"source": to_arrow(owners + listed + 1), "target": cells.values.take(to_arrow(positions))}
        if self.weighted:
            columns["weight"] = cells.values.take(to_arrow(positions + 1))
        rows = Rows(columns, lambda index: f"{self.file.name}, line {line_numbers[owners[index]]}", False, block.share)
        return rows._replace(columns=columns | {"target": node_numbers(rows, "target", self.nodes)}), len(lines)
