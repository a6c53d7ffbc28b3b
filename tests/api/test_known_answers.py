"""Small inputs that centrality libraries have got wrong, from a file to a table, exact and sampled."""

import itertools
import math

import networkx as nx
import pyarrow.parquet as pq
import pytest

import midpath
from reference import by_node, diamonds, grid

METHODS = ["exact", "pairs", "hierarchy", "abra", "rk"]


@pytest.fixture
def scored(tmp_path):
    def score(rows, method, **options):
        path = tmp_path / "edges.csv"
        weighted = bool(rows) and len(rows[0]) == 3
        lines = ["source,target" + ",weight" * weighted, *(",".join(map(str, row)) for row in rows)]
        path.write_text("\n".join(lines) + "\n")
        options = {
            "scale": "raw",
            "epsilon": 0.01,
            "delta": 1e-6,
            "weight": "weight" if weighted else None,
        } | options
        return midpath.betweenness(path, method=method, seed=1, **options)

    return score


def assert_scores(result, expected):
    """Exact scores are equal, and sampled intervals hold the answer."""
    score, lower, upper = (by_node(result, column) for column in ("score", "lower", "upper"))
    assert all(math.isfinite(value) for value in score.values())
    for node, value in expected.items():
        if result.summary["guarantee"] == "exact":
            assert lower[node] == score[node] == upper[node] == pytest.approx(value, rel=1e-12)
        else:
            assert lower[node] <= value <= upper[node]
            assert result.summary["achieved_epsilon"] <= result.summary["epsilon"]


CASES = {
    "counts pass 64 bits": (diamonds(70), {}, {105: 11026}),
    "counts pass a double": (diamonds(1030), {"epsilon": 0.03}, {1545: 2387026}),
    "a tolerance makes no tie": ([(0, 1, 1e-12), (1, 2, 1e-12), (0, 2, 3e-12)], {}, {1: 1}),
    "large whole numbers do not tie": ([(0, 1, 10**12), (1, 2, 10**12), (0, 2, 2 * 10**12 + 1)], {}, {1: 1}),
    "large whole numbers tie": ([(0, 1, 10**12), (1, 2, 10**12 + 1), (0, 2, 2 * 10**12 + 1)], {}, {1: 0.5}),
    "one huge weight elsewhere": ([(0, 1, 10**12), (1, 2, 10**12 + 1), (0, 2, 2 * 10**12), (3, 4, 1e16)], {}, {1: 0}),
    "long fractions tie": ([(0, 1, 1 / 7), (1, 2, 4 / 7 + 1 / 3), (0, 2, 22 / 21)], {}, {1: 0.5}),
    "a shorter route appears": (
        [(0, 1, 1), (0, 2, 2), (0, 3, 3), (1, 4, 9), (2, 4, 8), (3, 4, 1)],
        {"directed": True},
        dict(enumerate([0, 0, 0, 1, 0])),
    ),
    "zero length raised": ([(0, 1, 1), (1, 2, 0), (2, 3, 1)], {"min_weight": 0.5}, {1: 2, 2: 2}),
    "parallel edges": ([(0, 1, 9), (0, 1, 1), (1, 2, 1), (0, 2, 5)], {}, {1: 1}),
    "listed both ways": ([(0, 1), (1, 2), (2, 3), (3, 0), (1, 0)], {}, dict.fromkeys(range(4), 0.5)),
    "loops": ([(0, 1), (1, 1), (1, 2), (2, 2), (2, 3)], {"directed": True}, dict(enumerate([0, 2, 2, 0]))),
    "raw": ([(0, 1), (1, 2), (2, 3)], {}, {1: 2}),
    "normalized": ([(0, 1), (1, 2), (2, 3)], {"scale": "normalized"}, {1: 2 / 3}),
    "pairs": ([(0, 1), (1, 2), (2, 3)], {"scale": "pairs"}, {1: 1 / 3}),
    "several components": ([(0, 1), (1, 2), (3, 4), (5, 5)], {}, dict(enumerate([0, 1, 0, 0, 0, 0]))),
    "ids beyond a double": ([(-5, 2**53), (2**53, 2**53 + 1)], {}, {-5: 0, 2**53: 1, 2**53 + 1: 0}),
    "ids that look like others": ([("01", "1"), ("1", "NA")], {}, {"01": 0, "1": 1, "NA": 0}),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CASES)
def test_known_answer(scored, case, method):
    rows, options, expected = CASES[case]
    result = scored(rows, method, **options)
    assert result.summary["method"] == method
    assert_scores(result, expected)


@pytest.mark.parametrize("method", METHODS)
def test_rounding_breaks_no_tie_in_any_row_order(scored, method):
    for rows in itertools.permutations([(0, 1, 0.1), (1, 2, 0.2), (0, 2, 0.3)]):
        assert_scores(scored(rows, method), {1: 0.5})


@pytest.mark.parametrize("method", METHODS)
def test_weights_that_vanish_in_the_tolerance_are_refused(scored, method):
    rows = [(0, 1, 1000 * math.e), (1, 2, 0), (1, 3, 0), (2, 3, 0), (3, 4, 1000 * math.pi)]
    with pytest.raises(midpath.InputError, match="min_weight"):
        scored(rows, method, min_weight=1e-9)
    assert_scores(scored(rows, method, min_weight=1e-5), {1: 3, 2: 0, 3: 3})


@pytest.mark.parametrize("method", METHODS)
def test_a_star_with_more_pairs_than_32_bits_hold(scored, method):
    result = scored([(0, leaf) for leaf in range(1, 70_000)], method, scale="normalized")
    assert_scores(result, {0: 1, 1: 0, 69_999: 0})
    assert result.to_arrow()["rank"].to_pylist() == [1] + [2] * 69_999


@pytest.mark.parametrize("method", [*METHODS, "auto"])
@pytest.mark.parametrize(("rows", "expected"), [([], {}), ([(4, 4)], {4: 0}), ([(0, 1)], {0: 0, 1: 0})])
def test_nothing_to_do(scored, rows, expected, method):
    result = scored(rows, method)
    assert by_node(result) == by_node(result, "upper") == expected
    assert result.to_arrow().column_names == ["node", "score", "lower", "upper", "rank"]


def test_exact_at_once_where_sampling_is_slower(scored):
    result = scored([(node, node + 1) for node in range(19)], "auto", epsilon=1e-5)
    assert (result.summary["method"], result.summary["samples"], result.summary["rounds"]) == ("exact", 20, 1)
    assert_scores(result, {node: node * (19 - node) for node in range(20)})


def test_sampling_is_not_biased_on_a_grid(scored):
    exact = nx.betweenness_centrality(nx.Graph(grid(6, 6)))
    result = scored(grid(6, 6), "pairs", epsilon=0.003, scale="normalized")
    assert by_node(result) == pytest.approx(exact, abs=0.003)


@pytest.mark.parametrize(
    ("name", "file", "options"),
    [
        ("wiki-Vote", "wiki-Vote.txt.gz", {"directed": True}),
        ("p2p-Gnutella31", "p2p-Gnutella31.txt", {"directed": True}),
        ("email-Enron", "email-Enron.txt.gz", {"directed": False}),
        ("rome99", "rome99.gr", {"directed": True, "weight": "weight"}),
    ],
)
def test_real_graphs_match_igraph(shared_data, name, file, options):
    path = shared_data / "graphs" / file
    table = pq.read_table(shared_data / "exact" / f"{name}.parquet").to_pydict()
    expected = dict(zip(table["node"], table["betweenness"], strict=True))
    graph = midpath.read_graph(path, **options)

    assert by_node(midpath.betweenness(graph, method="exact")) == pytest.approx(expected, rel=1e-9, abs=1e-18)
    for method in "pairs", "auto":
        assert_scores(midpath.betweenness(graph, method=method, epsilon=0.005, seed=1), expected)
