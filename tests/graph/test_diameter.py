import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

from midpath.graph.structure import vertex_diameter_bound
from reference import all_pairs, grid, make_graph, shortest_paths, small_graphs


@settings(max_examples=200)
@given(small_graphs(7))
def test_no_shortest_path_has_more_nodes(case):
    edges, directed, nodes = case
    paths = [path for pair in all_pairs(nodes) for path in shortest_paths(edges, directed, *pair)]
    bound = vertex_diameter_bound(make_graph(edges, directed=directed, nodes=nodes).network)
    assert max(map(len, paths), default=1) <= bound <= nodes


@pytest.mark.parametrize("seed", range(6))
def test_several_large_components_in_a_chain(seed):
    rng, edges = np.random.default_rng(seed), []
    for first in 0, 60, 120:
        part = nx.DiGraph(nx.connected_watts_strogatz_graph(60, 4, 0.1, seed=seed + first))
        edges += [(first + u, first + v, int(rng.integers(1, 2 + seed))) for u, v in part.edges]
    edges += [(30, 60, 1), (90, 120, 1)]
    other = nx.DiGraph((u, v, {"weight": weight}) for u, v, weight in edges)
    longest = max(len(path) for _, paths in nx.all_pairs_dijkstra_path(other) for path in paths.values())
    assert longest <= vertex_diameter_bound(make_graph(edges, directed=True).network) <= 6 * longest


STAR = [(100, leaf) for leaf in range(50)]


@pytest.mark.parametrize(
    ("edges", "directed", "expected"),
    [
        (STAR, False, 3),
        # The hub is one hop from everything, but shortest paths go along the rim.
        ([(*edge, 1000) for edge in STAR] + [(*edge, 1) for edge in grid(1, 50)], False, 51),
        (STAR + grid(1, 50), True, 51),
        (STAR + [(200 + u, 200 + v) for u, v in grid(1, 40)], False, 40),
    ],
)
def test_a_hub_hides_no_long_path(edges, directed, expected):
    assert vertex_diameter_bound(make_graph(edges, directed=directed).network) == expected
