"""Weights that do not add up exactly: every method counts the same paths, and the ties that users mean survive."""

import itertools
import logging
import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import midpath
from midpath.graph import ties as grid_module
from reference import by_node, grid, make_graph, misses

SAMPLED = ["pairs", "core", "hierarchy", "sources", "mcera", "abra", "abra-linear", "rk"]
NEAR_TIE = [(0, 1, 100), (1, 2, 0.3333333333333333), (2, 4, 1), (1, 3, 0.3333333333533333), (3, 4, 1), (4, 5, 100)]


def by_networkx(edges, directed=False):
    """networkx adds whatever numbers it is given, so whole numbers and fractions make it exact."""
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_weighted_edges_from(edges)
    return nx.betweenness_centrality(graph, weight="weight", backend="networkx")


def exact(edges, **options):
    return by_node(midpath.betweenness(make_graph(edges, **options), method="exact"))


def rotated_grid(side):
    """Equal streets, with the rounding noise that lengths get from coordinates."""

    def corner(node):
        row, column = divmod(node, side)
        turned = complex(column, row) * complex(math.cos(0.5), math.sin(0.5))
        return 13.4 + 0.001 * turned.real, 52.5 + 0.001 * turned.imag

    return [(u, v, math.dist(corner(u), corner(v))) for u, v in grid(side, side)]


def searched_edges(graph):
    """The edges with the whole-number lengths that define the problem."""
    offsets, heads, lengths = graph.whole_lengths.network.forward
    ids = graph.ids.to_numpy()
    return zip(ids.repeat(np.diff(offsets)).tolist(), ids[heads].tolist(), map(int, lengths), strict=True)


@pytest.mark.parametrize("method", SAMPLED)
def test_on_a_rotated_grid_every_method_solves_the_same_problem(method, caplog):
    graph = make_graph(rotated_grid(12))
    truth = by_networkx(searched_edges(graph))
    assert by_node(midpath.betweenness(graph, method="exact")) == pytest.approx(truth, abs=1e-12)
    with caplog.at_level(logging.INFO, "midpath"):
        result = midpath.betweenness(
            graph, method=method, epsilon=0.02 if method == "abra-linear" else 0.01, delta=1e-4, seed=1
        )
    assert result.summary["method"] == method
    assert not misses(result, truth)
    assert caplog.text.count("common grid") == 1


def test_the_other_measures_of_paths_solve_it_too():
    graph = make_graph(rotated_grid(12))
    truth, settings = by_networkx(searched_edges(graph)), {"epsilon": 0.01, "delta": 1e-4, "seed": 1}
    assert not misses(midpath.rank(graph, method="split", **settings), truth)
    assert not misses(midpath.compare(graph, nodes=list(range(60, 70)), method="sources", **settings), truth)
    equal_states = dict.fromkeys(truth, 1.0)
    assert not misses(midpath.percolation(graph, states=equal_states, definition="source", **settings), truth)


@pytest.mark.parametrize("heavy", [1.0, 1e3])
def test_an_updated_graph_has_the_lengths_of_the_same_graph_read_afresh(heavy):
    """With the heavy edge the grid depends on a search, which must not depend on how the nodes are numbered."""
    edges = [*rotated_grid(12), (0, 143, heavy * math.e)]
    dynamic = midpath.DynamicBetweenness(make_graph(edges), epsilon=0.01, delta=1e-4, seed=1)
    for change in ("add", -1, 5, 0.001 * math.sqrt(2)), ("remove", *edges[7][:2], None), ("add", 3, 17, 0.0020001):
        edges = [*edges, change[1:]] if change[0] == "add" else [edge for edge in edges if edge[:2] != change[1:3]]
        result, afresh = dynamic.update([change]), make_graph(edges)
        assert sorted(searched_edges(dynamic.graph)) == sorted(searched_edges(afresh))
        assert not misses(result, by_networkx(searched_edges(afresh)))


def test_an_update_of_real_weights_keeps_the_pairs_that_it_does_not_affect(tmp_path):
    random = np.random.default_rng(1)
    edges = [(u, v, 1 + random.random()) for u, v in nx.barabasi_albert_graph(300, 3, seed=1).edges]
    midpath.betweenness(make_graph(edges), keep=tmp_path / "state", epsilon=0.01, seed=1)
    result = midpath.update(tmp_path / "state", [("add", 250, 290, math.sqrt(2))])
    assert not result.summary["started_over"]
    assert not misses(result, by_networkx([*edges, (250, 290, math.sqrt(2))]))


@pytest.mark.parametrize("method", ["exact", *SAMPLED])
@pytest.mark.parametrize("nodes", [6, 2006])
def test_a_near_tie_is_no_tie_whatever_the_method_and_the_isolated_nodes(method, nodes):
    settings = {"method": method, "scale": "raw", "seed": 1, "epsilon": 0.02}
    result = midpath.betweenness(make_graph(NEAR_TIE, nodes=nodes), **settings)
    assert not misses(result, dict.fromkeys(range(nodes), 0) | {1: 5, 2: 4, 3: 0, 4: 4})


@pytest.mark.parametrize("unit", [1, 1e-9, 1e20, math.pi, 1e-310, 1e300])
@pytest.mark.parametrize("third", [1 / 3, 0.333333333333333])
def test_three_thirds_tie_with_one(unit, third, caplog):
    with caplog.at_level(logging.INFO, "midpath"):
        scores = exact([(0, 1, third * unit), (1, 2, third * unit), (2, 3, third * unit), (0, 3, unit)])
    assert scores == pytest.approx({0: 0, 1: 0.5, 2: 0.5, 3: 0})
    assert "common grid" not in caplog.text


@pytest.mark.parametrize("max_examined", [2**20, 2])
def test_thirds_tie_among_arbitrary_weights(max_examined, monkeypatch):
    monkeypatch.setattr(grid_module, "_MAX_EXAMINED", max_examined)
    random = np.random.default_rng(1)
    edges = [(0, 1, Fraction(1, 3)), (1, 2, Fraction(1, 3)), (2, 3, Fraction(1, 3)), (0, 3, 1)]
    edges += [(node, int(random.integers(node)), Fraction(1 + random.random())) for node in range(4, 40)]
    assert exact(edges) == pytest.approx(by_networkx(edges))


def test_multiples_of_two_bases_and_weights_that_differ_by_rounding():
    """The second set of weights has the same ties, in whole numbers."""
    steps = [(0, 1, 1.0, 10**6), (1, 0, 0.1 * 3 / 0.3, 10**6), (1, 1, 2**0.5, 1414214), (3, 3, 18**0.5, 3 * 1414214)]
    cells = itertools.product(range(7), range(7), steps)
    edges = [(7 * r + c, 7 * (r + dr) + c + dc, *w) for r, c, (dr, dc, *w) in cells if r + dr < 7 and c + dc < 7]
    real = [(u, v, weight * (1 + 2e-16 * (u % 3))) for u, v, weight, _ in edges]
    assert exact(real) == pytest.approx(by_networkx((u, v, whole) for u, v, _, whole in edges))


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7), st.integers(0, 5)), min_size=4, max_size=20),
    st.sampled_from([1, Fraction(1, 10), Fraction(1, 7), Fraction(math.pi), Fraction(1e-200)]),
    st.sampled_from([1e17, 1e300]),
    st.booleans(),
)
def test_a_marker_for_closed_edges_costs_the_other_weights_nothing(rows, unit, marker, directed):
    weights = {(u, v) if directed else (min(u, v), max(u, v)): k * unit or Fraction(marker) for u, v, k in rows}
    edges = [(*ends, weight) for ends, weight in weights.items()]
    assert exact(edges, directed=directed) == pytest.approx(by_networkx(edges, directed))


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("spread", [0.3, 3])
def test_arbitrary_weights_give_the_scores_of_exact_arithmetic(directed, spread):
    random = np.random.default_rng(1)
    pairs = nx.gnm_random_graph(80, 240, seed=1, directed=directed).edges
    edges = [(u, v, Fraction(random.lognormal(0, spread))) for u, v in pairs]
    assert exact(edges, directed=directed) == pytest.approx(by_networkx(edges, directed))


@pytest.mark.parametrize("method", ["exact", *SAMPLED])
def test_weights_too_small_for_their_inverses(method):
    result = midpath.betweenness(make_graph((u, v, 1e-310) for u, v in grid(4, 4)), method=method, seed=1, epsilon=0.03)
    assert not misses(result, nx.betweenness_centrality(nx.Graph(grid(4, 4))))


def test_the_advice_in_a_refusal_works():
    weights = [math.e, 1e-15 * math.pi, 1e-15, 1e-15, math.pi]
    table = pa.table({"source": [0, 1, 1, 2, 3], "target": [1, 2, 3, 3, 4], "w": weights})
    with pytest.raises(midpath.InputError, match=r"min_weight=(\S+),") as refusal:
        midpath.betweenness(table, weight="w")
    advised = float(str(refusal.value).split("min_weight=")[1].split(",")[0])
    assert by_node(midpath.betweenness(table, weight="w", min_weight=advised, scale="raw"))[1] == 3


@pytest.mark.parametrize(
    ("edges", "passing"),
    [
        ([(0, 1, 19644.8168), (1, 2, 82877.4302), (0, 2, 102522.247), (2, 3, 7)], 0.333333333333),
        ([(0, 1, 2e12), (1, 2, 2e12 + 1), (0, 3, 2e12), (3, 2, 2e12)], 0.0001),
        ([(0, 1, 941.597326), (1, 2, 991.047768), (0, 2, 1932.645094), (2, 3, 1e300)], 1 / 3),
    ],
)
def test_a_weight_that_came_and_went_leaves_the_ties_as_they_were(edges, passing):
    dynamic = midpath.DynamicBetweenness(make_graph(edges), epsilon=0.03, seed=1)
    dynamic.update([("add", 1, 3, passing)])
    truth = by_networkx((u, v, Fraction(str(weight))) for u, v, weight in edges)
    assert not misses(dynamic.update([("remove", 1, 3)]), truth)
    assert exact(edges) == pytest.approx(truth)


@pytest.mark.parametrize("marked", [(10, 12), (2, 10)])
def test_a_marker_leaves_long_decimals_exact(marked):
    triangle = [(0, 1, "941.597326"), (1, 2, "991.047768"), (0, 2, "1932.645094")]
    edges = [(u, v, Fraction(w)) for u, v, w in [*triangle, *((i, i + 1, 1) for i in range(10, 110)), (*marked, 1e300)]]
    assert exact(edges) == pytest.approx(by_networkx(edges))


@pytest.mark.parametrize("largest", [70, 80, 100])
def test_inverse_counts_tie(largest):
    counts = range(1, largest + 1)
    graph = make_graph((0, count, 1 / count) for count in counts)
    length = {head: length for tail, head, length in searched_edges(graph) if tail == 0}
    for a, b in itertools.combinations_with_replacement(counts, 2):
        if a * b % (a + b) == 0:
            assert length[a] + length[b] == length[a * b // (a + b)]


def test_heavy_arcs_that_no_shortest_path_uses_do_not_coarsen_the_grid():
    edges = [(0, 1, 1), (0, 2, 1), (1, 3, 1), (2, 3, 2), (3, 4, 1), (0, 3, 10**18), (0, 4, 10**19)]
    assert exact(edges, directed=True) == pytest.approx(by_networkx(edges, directed=True))
