"""An undirected graph taken apart at its cut points.

A shortest path runs through a fixed chain of biconnected components, or blocks. Seen from inside one block,
each member stands for its *reach*: itself and all the nodes that are cut off behind it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from midpath.graph.buffers import read_only
from midpath.kernels.arrays import Csr, CsrGraph, Floats, Ints, Nodes
from midpath.kernels.components import Forest, block_forest, split_rows
from midpath.kernels.dag import ABSENT
from midpath.kernels.jit import interruptibly


class Blocks(NamedTuple):
    """Some blocks as a graph of their own. A cut point is a member, and so a node, once for each of its blocks."""

    network: CsrGraph
    # By member: its node in the whole graph, and its reach.
    nodes: Nodes
    reach: Ints
    # The members of block b are `starts[b]` to `starts[b + 1]`. The largest blocks come first.
    starts: Ints


class BlockCutForest:
    def __init__(self, network: CsrGraph) -> None:
        self._network = network
        self._forest: Forest = interruptibly(block_forest, network.forward)
        forest = self._forest
        self._names = np.flatnonzero(forest.block == np.arange(len(forest.block)))
        self._heads = forest.parent[self._names]
        self._hanging = self._over_heads(forest.subtree_size[self._names])

    def _over_heads(self, by_block: NDArray[np.number]) -> Floats:
        return np.bincount(self._heads, by_block, len(self._forest.block)).astype(float)

    def separated_pairs(self) -> Floats:
        """By node: the ordered pairs of other nodes whose every path passes through it.

        Each part that its removal leaves adds its size times that of the other parts.
        """
        others, parts = self._forest.component_size - 1.0, self._forest.subtree_size[self._names]
        return self._over_heads(parts * (others[self._heads] - parts)) + (others - self._hanging) * self._hanging

    def blocks_with(self, wanted: Nodes) -> Blocks:
        """The blocks that hold one of these nodes.

        Those in which no shortest path has an inner node are left out: lone edges and, without weights, cliques.
        """
        forest, nodes = self._forest, len(self._forest.block)
        below = np.flatnonzero(forest.block != ABSENT)
        block = np.concatenate([forest.block[below], self._names])
        node = np.concatenate([below, self._heads])
        behind_head = forest.component_size[self._names] - forest.subtree_size[self._names]
        reach = np.concatenate([1 + self._hanging[below].astype(np.int64), behind_head])

        is_wanted = np.zeros(nodes, bool)
        is_wanted[wanted] = True
        sizes = np.bincount(block, minlength=nodes)
        is_clique = 2 * np.bincount(forest.block[below], forest.edges_back[below], nodes) == sizes * (sizes - 1)
        is_trivial = sizes < 3 if len(self._network.forward.lengths) else is_clique
        sizes[is_trivial | (np.bincount(block, is_wanted[node], nodes) == 0)] = 0
        kept = np.flatnonzero(sizes[block])
        kept = kept[np.lexsort((node[kept], block[kept], -sizes[block[kept]]))]

        member = np.full(len(node), ABSENT, np.uint32)
        member[kept] = np.arange(len(kept))
        own_member, head_member = np.full((2, nodes), ABSENT, np.uint32)
        own_member[below], head_member[self._names] = member[: len(below)], member[len(below) :]
        split = interruptibly(split_rows, self._network.forward, forest, own_member, head_member, len(kept))
        rows = Csr(read_only(split.offsets), read_only(split.neighbors), read_only(split.lengths))
        starts = np.cumsum(np.append(0, -np.sort(-sizes[sizes > 0])))
        return Blocks(
            CsrGraph(rows, rows, self._network.exact_below), node[kept].astype(np.uint32), reach[kept], starts
        )
