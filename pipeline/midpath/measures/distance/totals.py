"""Each node's sum of terms over the nodes that reach it, as it is put together from exact and estimated parts."""

from collections.abc import Iterable

import numpy as np

from midpath.engine.loop import Loop
from midpath.graph.parts import is_weighted, node_count, reversed_network
from midpath.kernels.arrays import Floats, Network, Nodes
from midpath.kernels.distance_sums import Terms
from midpath.measures.distance.blocks import Block
from midpath.measures.distance.samplers import FromEach, OwnSearches


class Totals:
    """`bounds` has a row each for the estimate, the lower and the upper bound; `reaching` is always exact."""

    def __init__(self, loop: Loop, network: Network, terms: Terms) -> None:
        self.loop, self.network, self.terms = loop, network, terms
        self.bounds = np.zeros((3, node_count(network)))
        self.reaching = np.zeros(node_count(network))
        # False once a method that proves no bound has given an estimate.
        self.is_bounded = True

    def add_exact(self, sources: Nodes, *, counted: bool) -> None:
        """Add these sources' terms for every node that they reach."""
        if len(sources):
            sampler = FromEach(self.network, self.terms, sources, wide=not is_weighted(self.network))
            total, reaching = self.loop.complete("exact", sampler, len(sources), counted=counted).dense().T
            self.bounds += total
            self.reaching += reaching

    def add_estimate(self, block: Block, rows: Nodes, bounds: Iterable[Floats]) -> None:
        """Add the estimate, lower and upper bound of the block's sum for its targets `rows`."""
        nodes = block.numbers[rows]
        for own, added in zip(self.bounds, bounds, strict=True):
            own[nodes] += added
        self.reaching[nodes] += len(block.sources) - np.isin(rows, block.sources, kind="table")

    def settle(self, nodes: Nodes, *, wide: bool, counted: bool) -> None:
        """Replace all that was added for these nodes by the result of their own searches. This comes last."""
        if len(nodes):
            sampler = OwnSearches(reversed_network(self.network), self.terms, nodes, wide)
            sums = self.loop.complete("own searches", sampler, len(nodes), counted=counted)
            self.bounds[:, nodes], self.reaching[nodes] = sums.dense().T
