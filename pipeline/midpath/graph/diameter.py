"""Upper bounds on the diameter: the most nodes on any shortest path, and the greatest length of one.

A path enters each strong component at most once, and its part in there is a shortest path of that component. So
bound each component alone, and take the heaviest chain of components.
"""

import numpy as np

from midpath.graph.parts import is_directed, is_weighted, large_components, node_count, reached, subnetwork
from midpath.kernels.arrays import Adjacency, Floats, Ints, Network
from midpath.kernels.components import component_radii, heaviest_chain, strong_components
from midpath.kernels.heap import new_heap
from midpath.kernels.jit import interruptibly
from midpath.kernels.sweep import new_sweep

# A smaller component is bounded by its size, unless it is the largest.
_LEAST_SEARCHED = 32
# Far more than rounding can add to a path's length.
_SLACK = 1e-6


def vertex_diameter_bound(network: Network) -> int:
    labels = interruptibly(strong_components, network.forward)
    most_nodes = np.bincount(labels).astype(float)
    for members in large_components(network, _LEAST_SEARCHED):
        most_nodes[labels[members[0]]] = min(len(members), 1 + _most_edges(subnetwork(network, members)))
    unweighted = network.forward._replace(lengths=network.forward.lengths[:0])
    return int(interruptibly(heaviest_chain, unweighted, labels, np.argsort(labels), most_nodes))


def distance_bound(network: Network, hub_order: Ints) -> float:
    """No shortest path of a weighted network is longer than this. Inside a component it is the way through a hub.

    A component's hub is the first of its nodes in `hub_order`. Given that, the bound does not depend on the numbering.
    """
    labels = interruptibly(strong_components, network.forward)
    hubs = hub_order[np.unique(labels[hub_order], return_index=True)[1]]

    def radii(rows: Adjacency) -> Floats:
        return interruptibly(component_radii, rows, labels, hubs, new_heap(len(labels)))

    if not is_directed(network):
        return 2 * float(radii(network.forward).max()) * (1 + _SLACK)
    across = radii(network.forward) + radii(network.backward)
    return interruptibly(heaviest_chain, network.forward, labels, np.argsort(labels), across) * (1 + _SLACK)


def _most_edges(component: Network) -> int:
    """No shortest path is longer than the way through node 0, and only so many of the lightest edges fit in that."""
    state = new_sweep(node_count(component), is_weighted(component))
    longest = sum(float(reached(state, rows, 0)[1][-1]) for rows in (component.forward, component.backward))
    if not is_weighted(component):
        return int(longest)
    lightest = np.sort(component.forward.lengths)[:: 1 if is_directed(component) else 2]
    return int(np.searchsorted(np.cumsum(lightest), longest * (1 + _SLACK), side="right"))
