"""The groups of sources that closeness samples from.

A group is a set of sources that all reach the same targets through one node, its hub. So a target's number of sources
is known, and its distance from any of them is at most their distance to the hub plus its own from it. On an undirected
graph a group is a connected component. On a directed one it is a strongly connected component, and the largest also
takes every node that reaches it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import log2

import numpy as np
from numpy.typing import NDArray

from midpath.graph.structure import is_directed, is_weighted, large_components, node_count, reached, subnetwork
from midpath.kernels.arrays import CsrGraph, Floats, Nodes
from midpath.kernels.components import reachable
from midpath.kernels.jit import interruptibly
from midpath.kernels.sssp import Sssp, new_sssp


@dataclass(frozen=True, eq=False)
class SourceGroup:
    """`network` holds every path from a source to a target. Its node v is `numbers[v]` in the whole graph."""

    network: CsrGraph
    numbers: Nodes
    sources: Nodes
    hub: int
    # By node: the distance from the hub, which is infinite for all but the targets.
    from_hub: Floats
    # The greatest distance from a source to the hub.
    hub_radius: float

    @cached_property
    def targets(self) -> Nodes:
        return np.flatnonzero(np.isfinite(self.from_hub)).astype(np.uint32)

    def bypassed(self) -> NDArray[np.bool_]:
        """By node: whether some of the sources reach it, though the hub does not."""
        if not is_directed(self.network):
            return np.zeros(len(self.numbers), bool)
        return np.where(np.isinf(self.from_hub), interruptibly(reachable, self.network.forward, self.sources), 0) > 0

    @property
    def is_small_world(self) -> bool:
        """Whether searches from different sources share their levels, so that multi-source BFS pays."""
        hops = self.from_hub[np.isfinite(self.from_hub)]
        return not is_weighted(self.network) and bool(hops.mean() <= 2 * log2(len(hops)))


def find_source_groups(network: CsrGraph, min_sources: float) -> Iterator[SourceGroup]:
    """The largest group, if it has an arc, then all others with at least `min_sources`. They share no source."""
    largest, *others = large_components(network, max(min_sources, 2))
    if len(largest) < 2:
        return
    state = new_sssp(node_count(network), is_weighted(network))
    first = _around(state, network, np.arange(node_count(network), dtype=np.uint32), int(largest[0]))
    yield first
    taken = np.zeros(node_count(network), bool)
    taken[first.sources] = True
    for component in others:
        if not taken[component[0]]:
            # Every node there is reached from the component, so only its own nodes reach the hub.
            numbers = np.sort(reached(state, network.forward, component[0])[0])
            yield _around(state, subnetwork(network, numbers), numbers, int(np.searchsorted(numbers, component[0])))


def _around(state: Sssp, network: CsrGraph, numbers: Nodes, hub: int) -> SourceGroup:
    from_hub = np.full(len(numbers), np.inf)
    nodes, distances, _ = reached(state, network.forward, hub)
    from_hub[nodes] = distances
    if is_directed(network):
        nodes, distances, _ = reached(state, network.backward, hub)
    return SourceGroup(network, numbers, np.sort(nodes), hub, from_hub, float(distances[-1]))
