"""The block-cut tree: an undirected graph split at its articulation points into biconnected components, or blocks.

A shortest path runs through a fixed chain of blocks. Seen from inside one block, each member stands for its *reach*:
itself and all the nodes that the block can reach only through it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from midpath.graph.buffers import csr_graph
from midpath.kernels.arrays import ABSENT, CsrGraph, Floats, Ints, Nodes
from midpath.kernels.components import biconnected_components, split_blocks
from midpath.kernels.jit import interruptibly


class Blocks(NamedTuple):
    """Some blocks as a graph of their own, whose nodes are members. An articulation point has a member per block."""

    network: CsrGraph
    # By member: its node in the whole graph, and its reach.
    nodes: Nodes
    reach: Ints
    # The members of block b are `starts[b]` to `starts[b + 1]`. The largest blocks come first.
    starts: Ints


class BlockCutForest:
    def __init__(self, network: CsrGraph) -> None:
        self._network = network
        self._forest = forest = interruptibly(biconnected_components, network.forward)
        self._block_ids = np.flatnonzero(forest.block == np.arange(len(forest.block)))
        self._heads = forest.parent[self._block_ids]
        self._cut_off = self._sum_by_head(forest.subtree_size[self._block_ids])

    def _sum_by_head(self, by_block: NDArray[np.number]) -> Floats:
        return np.bincount(self._heads, by_block, len(self._forest.block)).astype(float)

    def separated_pairs(self) -> Floats:
        """Count, for each node, the ordered pairs of other nodes whose every path passes through it.

        Each part that its removal leaves adds its size times that of the other parts.
        """
        others, parts = self._forest.component_size - 1.0, self._forest.subtree_size[self._block_ids]
        return self._sum_by_head(parts * (others[self._heads] - parts)) + (others - self._cut_off) * self._cut_off

    def blocks_with(self, wanted: Nodes) -> Blocks:
        """Return the blocks that contain a wanted node.

        Those in which no shortest path has an inner node are left out: lone edges and, without weights, cliques.
        """
        forest, nodes = self._forest, len(self._forest.block)
        below = np.flatnonzero(forest.block != ABSENT)
        block = np.concatenate([forest.block[below], self._block_ids])
        node = np.concatenate([below, self._heads])
        behind_head = forest.component_size[self._block_ids] - forest.subtree_size[self._block_ids]
        reach = np.concatenate([1 + self._cut_off[below].astype(np.int64), behind_head])

        is_wanted = np.zeros(nodes, bool)
        is_wanted[wanted] = True
        sizes = np.bincount(block, minlength=nodes)
        is_clique = 2 * np.bincount(forest.block[below], forest.back_edges[below], nodes) == sizes * (sizes - 1)
        is_trivial = sizes < 3 if len(self._network.forward.lengths) else is_clique
        sizes[is_trivial | (np.bincount(block, is_wanted[node], nodes) == 0)] = 0
        kept = np.flatnonzero(sizes[block])
        kept = kept[np.lexsort((node[kept], block[kept], -sizes[block[kept]]))]

        member = np.full(len(node), ABSENT, np.uint32)
        member[kept] = np.arange(len(kept))
        own_member, head_member = np.full((2, nodes), ABSENT, np.uint32)
        own_member[below], head_member[self._block_ids] = member[: len(below)], member[len(below) :]
        split = interruptibly(split_blocks, self._network.forward, forest, own_member, head_member, len(kept))
        network = csr_graph([split], self._network.exact_below)
        starts = np.cumsum(np.append(0, -np.sort(-sizes[sizes > 0])))
        return Blocks(network, node[kept].astype(np.uint32), reach[kept], starts)
