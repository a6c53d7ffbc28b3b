"""A four-way heap of nodes by distance, in which a node's distance can be lowered."""

from typing import NamedTuple

import numpy as np

from midpath.kernels.arrays import Floats, Ints, Nodes
from midpath.kernels.jit import step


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
        keys=np.empty(nodes),
        nodes=np.empty(nodes, np.uint32),
        size=np.zeros(1, np.int64),
    )


@step
def _put(heap: Heap, place: int, node: int, key: float) -> None:
    heap.keys[place], heap.nodes[place], heap.place[node] = key, node, place


@step
def nearest(heap: Heap) -> float:
    return heap.keys[0] if heap.size[0] else np.inf


@step
def offer(heap: Heap, node: int, distance: float) -> None:
    """Add `node`, or move it up, if `distance` is less than it had."""
    if distance >= heap.distance[node]:
        return
    if heap.distance[node] == np.inf:
        place = heap.size[0]
        heap.size[0] += 1
    else:
        place = heap.place[node]
    heap.distance[node] = distance
    while place > 0:
        parent = (place - 1) >> 2
        if heap.keys[parent] <= distance:
            break
        _put(heap, place, heap.nodes[parent], heap.keys[parent])
        place = parent
    _put(heap, place, node, distance)


@step
def pop(heap: Heap) -> int:
    """Remove and return the nearest node. It keeps its distance."""
    popped: int = heap.nodes[0]
    size = heap.size[0] - 1
    heap.size[0] = size
    node, key = heap.nodes[size], heap.keys[size]
    place = 0
    while 4 * place + 1 < size:
        least = 4 * place + 1
        least_key = heap.keys[least]
        for child in range(least + 1, min(least + 4, size)):
            if heap.keys[child] < least_key:
                least, least_key = child, heap.keys[child]
        if least_key >= key:
            break
        _put(heap, place, heap.nodes[least], least_key)
        place = least
    _put(heap, place, node, key)
    return popped


@step
def drain(heap: Heap) -> None:
    """Forget the nodes that are still waiting."""
    for node in heap.nodes[: heap.size[0]]:
        heap.distance[node] = np.inf
    heap.size[0] = 0
