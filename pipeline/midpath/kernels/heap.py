"""A four-way heap of nodes by distance, in which a node's distance can be lowered."""

from typing import NamedTuple

import numpy as np

from midpath.kernels.arrays import Floats, Ints, Nodes
from midpath.kernels.jit import step

# Unsigned places skip the check for negative indices.
_ONE, _TWO = np.uint64(1), np.uint64(2)


class Heap(NamedTuple):
    """`distance` and `place` are by node, `keys` and `nodes` by place. An infinite distance means never offered."""

    distance: Floats
    place: Nodes
    keys: Floats
    nodes: Nodes
    size: Ints


def new_heap(nodes: int) -> Heap:
    return Heap(
        distance=np.full(nodes, np.inf),
        place=np.empty(nodes, np.uint32),
        keys=np.empty(nodes + 2),
        nodes=np.empty(nodes, np.uint32),
        size=np.zeros(1, np.int64),
    )


@step
def _put(heap: Heap, place: np.uint64, node: int, key: float) -> None:
    heap.keys[place], heap.nodes[place], heap.place[node] = key, node, place


@step
def min_key(heap: Heap) -> float:
    return heap.keys[0] if heap.size[0] else np.inf


@step
def push_or_decrease(heap: Heap, node: int, distance: float) -> None:
    """Add `node`, or move it up, if `distance` is less than it had."""
    if distance >= heap.distance[node]:
        return
    if heap.distance[node] == np.inf:
        place = np.uint64(heap.size[0])
        heap.size[0] += 1
    else:
        place = np.uint64(heap.place[node])
    heap.distance[node] = distance
    while place:
        parent = (place - _ONE) >> _TWO
        if heap.keys[parent] <= distance:
            break
        _put(heap, place, heap.nodes[parent], heap.keys[parent])
        place = parent
    _put(heap, place, node, distance)


@step
def pop(heap: Heap) -> int:
    """Remove and return the nearest node. It keeps its distance."""
    popped: int = heap.nodes[0]
    heap.size[0] -= 1
    keys, size = heap.keys, np.uint64(heap.size[0])
    node, key = heap.nodes[size], keys[size]
    # With these past the end, every parent has four children, and the least is found without a branch.
    keys[size] = keys[size + _ONE] = keys[size + _TWO] = np.inf
    place, first = np.uint64(0), _ONE
    while first < size:
        left = first + np.uint64(keys[first + _ONE] < keys[first])
        right = first + _TWO + np.uint64(keys[first + _TWO + _ONE] < keys[first + _TWO])
        least = left + (right - left) * np.uint64(keys[right] < keys[left])
        if keys[least] >= key:
            break
        _put(heap, place, heap.nodes[least], keys[least])
        place, first = least, (least << _TWO) + _ONE
    _put(heap, place, node, key)
    return popped


@step
def clear_heap(heap: Heap) -> None:
    """Forget the nodes that are still waiting."""
    for node in heap.nodes[: heap.size[0]]:
        heap.distance[node] = np.inf
    heap.size[0] = 0
