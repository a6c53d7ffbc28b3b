"""The graph type."""

from dataclasses import dataclass

import pyarrow as pa

from midpath.kernels.arrays import Network


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """A graph ready to be measured, as `read_graph` returns it. It has no loops and no repeated edges.

    `nodes`, `edges`, `directed` and `weighted` are public; the rest is Midpath's own.
    """

    directed: bool
    weighted: bool
    network: Network
    # The user's id of each node. Nodes are numbered by falling degree, then by id, so the numbering
    # depends on the graph alone and not on the order of its rows.
    ids: pa.Array
    # A stored length is the user's weight times 10**decimals.
    decimals: int = 0

    @property
    def nodes(self) -> int:
        return len(self.network.forward.offsets) - 1

    @property
    def arcs(self) -> int:
        return len(self.network.forward.neighbors)

    @property
    def edges(self) -> int:
        return self.arcs if self.directed else self.arcs // 2

    def __repr__(self) -> str:
        size = f"nodes={self.nodes}, edges={self.edges}"
        return f"Graph({size}, directed={self.directed}, weighted={self.weighted})"
