"""What an input says about its graph besides the edges, and inputs that are not tables on disk."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from midpath._errors import InputError
from midpath.graph.buffers import to_arrow
from midpath.io.files import File
from midpath.io.table import Layout, Rows, Table
from midpath.kernels.arrays import MAX_NODES

ENDS = ("source", "target")
# Less than building takes for each node, so that nothing which would fit is refused.
_BYTES_PER_NODE = 48

Reader = Callable[[Sequence[str]], Iterator[Rows]]


class Declared(NamedTuple):
    directed: bool | None = None
    nodes: pa.Array | None = None  # nodes whether or not an edge names them
    listed_twice: bool = False  # whether each undirected edge has a row for either way
    remarks: Sequence[str] = ()


class Input(NamedTuple):
    table: Table
    declared: Declared = Declared()


@dataclass
class _WholePart:
    file: File
    layout: Layout
    read: Reader

    def batches(self, wanted: Sequence[str]) -> Iterator[Rows]:
        return self.read(wanted)


def whole_table(file: File, layout: Layout, read: Reader) -> Table:
    """A table of one part, whose rows come from `read`."""
    part = _WholePart(file, layout, read)
    return Table(file.name, part, [], lambda _: part)


def edge_layout(kind: str, attributes: dict[str, bool]) -> Layout:
    """The columns of a format that knows the ends of its edges. `attributes` tells which others hold numbers."""
    others = {name: numeric for name, numeric in attributes.items() if name not in ENDS}
    return Layout(kind, [*ENDS, *others], named=True, numeric=[False, False, *others.values()])


def check_node_count(count: int, place: str) -> None:
    """Refuse a declared number of nodes before anything is allocated for them."""
    if count > MAX_NODES:
        raise InputError(
            f"{place}: {count:,} nodes are declared, but Midpath can number at most {MAX_NODES:,}. "
            "Correct the count, or give the edges alone as an edge list."
        )
    if hasattr(os, "sysconf") and count * _BYTES_PER_NODE > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
        raise InputError(
            f"{place}: {count:,} nodes are declared, more than this machine's memory can hold. "
            "Correct the count, or give the edges alone as an edge list."
        )


def numbered_nodes(count: int, place: str, first: int = 1) -> pa.Array:
    check_node_count(count, place)
    return to_arrow(np.arange(first, first + count, dtype=np.int64))
