"""Both tables of `compare`, against dependencies that are found by listing paths."""

import itertools
import json

import networkx as nx
import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings

import midpath
from midpath.algorithms.compare import DependencySampler
from midpath.bounds.metropolis_hastings import Chain
from midpath.cli.main import run
from reference import by_node, grid, make_graph, misses, shares, small_graphs

KARATE = nx.Graph(nx.karate_club_graph().edges)
SAMPLED = ["sources", "mh"]


def dependencies_in(other, weight=None):
    """A row per source and a column per node."""
    table = np.zeros((len(other), len(other)))
    for source in other:
        for target in nx.descendants(other, source):
            paths = list(nx.all_shortest_paths(other, source, target, weight))
            for path in paths:
                table[source, path[1:-1]] += 1 / len(paths)
    return table


def truth_from(table, nodes):
    """The scores, and each pair's ratio and relative score."""
    n, totals, pairs = len(table), table.sum(axis=0), {}
    for i, j in itertools.permutations(nodes, 2):
        terms = [min(1, x / y) if y else float(x > 0) for x, y in table[:, [i, j]]]
        pairs[i, j] = {"ratio": totals[i] / totals[j] if totals[j] else None, "relative": sum(terms) / n}
    return {node: totals[node] / (n - 1) / (n - 2) for node in nodes}, pairs


def by_pair(result):
    return {(row["node"], row["versus"]): row for row in result.pairs.to_pylist()}


def some_interval_misses(result, scores, pairs):
    for pair, row in by_pair(result).items():
        for name, true in pairs[pair].items():
            lower, upper = row[f"{name}_lower"], row[f"{name}_upper"]
            true = np.inf if true is None else true
            if (lower is not None and true < lower * (1 - 1e-12)) or (upper is not None and true > upper * (1 + 1e-12)):
                return True
    return misses(result, scores)


@pytest.fixture(scope="module")
def karate():
    return dependencies_in(KARATE)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "karate.txt").write_text("".join(f"{u} {v}\n" for u, v in KARATE.edges))
    (tmp_path / "nodes.csv").write_text("node\n0\n33\n11\n12\n")
    return ["compare", "karate.txt", "--nodes", "nodes.csv"]


@settings(max_examples=40)
@given(small_graphs(7))
def test_every_method_matches_listed_paths(case):
    edges, directed, n = case
    table = np.array([sum(shares(edges, directed, n, s, t) for t in range(n) if t != s) for s in range(n)])
    graph, (scores, pairs) = make_graph(edges, directed=directed, nodes=n), truth_from(table, range(n))
    exact = midpath.compare(graph, nodes=range(n), method="exact")
    assert by_node(exact) == pytest.approx(scores, abs=1e-12)
    assert by_pair(exact).keys() == pairs.keys()
    for pair, row in by_pair(exact).items():
        assert {name: row[name] for name in pairs[pair]} == pytest.approx(pairs[pair], abs=1e-12)
        assert (row["ratio"] is None) == (row["reason"] is not None)
    for method in SAMPLED:
        sampled = midpath.compare(graph, nodes=range(n), method=method, epsilon=0.05, delta=1e-6, seed=1)
        assert not some_interval_misses(sampled, scores, pairs)
        assert by_node(sampled) == pytest.approx(scores, abs=0.05)


@pytest.mark.parametrize("method", SAMPLED)
@pytest.mark.parametrize("nodes", [[0], [0, 2, 5, 11, 31, 33]], ids=["one", "several"])
def test_failure_rate_over_both_tables_is_at_most_delta(method, nodes):
    other = nx.DiGraph(nx.karate_club_graph())
    other.remove_edges_from([(1, 0), (33, 8), (31, 0)])
    other.add_edge(34, 35, weight=1)
    graph, failures = midpath.read_graph(other, weight="weight"), 0
    scores, pairs = truth_from(dependencies_in(other, "weight"), nodes)
    for seed in range(100):
        result = midpath.compare(graph, nodes=nodes, method=method, epsilon=0.04, delta=0.1, seed=seed, threads=1)
        assert (result.summary["method"], result.summary["achieved_epsilon"] <= 0.04) == (method, True)
        failures += some_interval_misses(result, scores, pairs) or by_node(result) != pytest.approx(scores, abs=0.04)
    assert failures <= 10


def test_the_risks_of_both_tables_add_up_to_delta(monkeypatch):
    risks, log_risks = [], midpath.bounds.pilot.Forecast.log_risks

    def recorded(forecast):
        risks.append(2 * np.exp(log_risks(forecast)[:-1]).sum())
        return log_risks(forecast)

    monkeypatch.setattr("midpath.bounds.pilot.Forecast.log_risks", recorded)
    midpath.compare(KARATE, nodes=[0, 5, 33], method="sources", epsilon=0.05, delta=0.1, seed=1)
    assert risks == pytest.approx([0.05, 0.05])


@pytest.mark.parametrize(("node", "true"), [(0, 0.412), (5, 0.028)])
def test_the_chain_converges_to_betweenness(node, true):
    """The paper's estimator tends to 0.570 and 0.239."""
    chain, proposals = (
        midpath.compare(KARATE, nodes=[node], method=method, samples=200_000, scale="pairs", seed=1)
        for method in ("mh", "sources")
    )
    score, lower, upper = (by_node(chain, column)[node] for column in ("score", "lower", "upper"))
    assert score == pytest.approx(true, abs=0.002)
    assert lower < score < upper, "the interval moved the chain's estimate"
    assert score != by_node(proposals)[node]
    assert len(chain.pairs) == 0


def test_the_joint_chain_has_the_right_ratios_and_acceptance_rate(karate):
    nodes = [0, 2, 33]
    result = midpath.compare(KARATE, nodes=nodes, method="mh", samples=200_000, seed=1)
    _, pairs = truth_from(karate, nodes)
    for pair, row in by_pair(result).items():
        assert {name: row[name] for name in pairs[pair]} == pytest.approx(pairs[pair], rel=0.02)
    assert by_pair(result)[0, 33]["relative"] == pytest.approx(0.78, abs=0.01)
    weights = karate[:, nodes].ravel()
    rate = np.minimum.outer(weights, weights).mean() / weights.mean()
    assert result.summary["acceptance_rate"] == pytest.approx(rate, abs=0.01)
    assert 0 < result.summary["effective_sample_size"] < rate * 200_000


def test_a_chain_by_hand():
    chain = Chain(np.array([[0.0], [1.0], [0.25]]))
    # It starts at the second proposal, and then refuses, refuses, accepts and accepts.
    for rows, uniforms in ([0, 1, 0], [0.5, 0.9, 0.0]), ([2, 2, 1], [0.3, 0.2, 0.9]):
        chain.advance(np.array(rows), np.zeros(3, int), np.array(uniforms))
    assert (chain.acceptance_rate, chain.effective_sample_size) == (2 / 4, 25 / (9 + 1 + 1))
    assert chain.positive_means() == [5 / (4 + 4)]


def test_ratios_with_no_value_say_why():
    exact = by_pair(midpath.compare(KARATE, nodes=[0, 11, 12]))
    assert [exact[pair]["ratio"] for pair in ((11, 0), (0, 11), (11, 12))] == [0, None, None]
    assert exact[0, 11]["reason"] == "x/0: versus has betweenness 0"
    assert exact[11, 12]["reason"] == "0/0: both nodes have betweenness 0"
    # Node 12 has two neighbours, so no number of samples proves that its score is 0.
    sampled = by_pair(midpath.compare(KARATE, nodes=[0, 11, 12], method="sources", seed=1))
    assert sampled[0, 12]["reason"] == "x/0: no sampled source depends on versus"
    assert (sampled[0, 12]["ratio_lower"] > 10, sampled[0, 12]["ratio_upper"]) == (True, None)
    assert sampled[11, 12]["reason"] == "0/0: no sampled source depends on either node"
    chained = by_pair(midpath.compare(KARATE, nodes=[0, 11], method="mh", epsilon=0.1, seed=1))
    assert (chained[11, 0]["ratio"], chained[11, 0]["reason"], chained[0, 11]["ratio"]) == (0, None, None)
    apart = make_graph([(0, 1), (1, 2), (3, 4), (4, 5)])
    row = by_pair(midpath.compare(apart, nodes=[1, 4], method="mh", epsilon=0.05, seed=1))[1, 4]
    assert (row["ratio"], row["reason"][:14]) == (None, "0/0: the chain")
    assert row["ratio_lower"] < 1 < row["ratio_upper"]


@pytest.mark.parametrize("method", SAMPLED)
@pytest.mark.parametrize("samples", [1, 30])
@pytest.mark.parametrize("nodes", [[11], [0, 9, 33]])
def test_tiny_budgets_keep_their_intervals(karate, method, samples, nodes):
    result = midpath.compare(KARATE, nodes=nodes, method=method, samples=samples, seed=1)
    assert (result.summary["samples"], result.summary["stop"]) == (samples, "samples")
    assert not some_interval_misses(result, *truth_from(karate, nodes))
    json.dumps(result.summary, allow_nan=False)


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"epsilon": 0.05}, "sources"),
        ({"epsilon": 0.01}, "exact"),
        ({"samples": 500}, "sources"),
        ({"samples": 900}, "exact"),
        ({"max_seconds": 600}, "exact"),
    ],
    ids=str,
)
def test_auto_is_exact_where_that_is_cheaper(options, method):
    result = midpath.compare(make_graph(grid(30, 30)), nodes=[31, 465], seed=1, **options)
    assert result.summary["method"] == method


@pytest.mark.parametrize("scale", ["normalized", "raw", "pairs"])
def test_scales_are_those_of_betweenness(scale):
    compared, scored = (ask(KARATE, nodes=[0, 5], scale=scale) for ask in (midpath.compare, midpath.betweenness))
    assert by_node(compared) == pytest.approx(by_node(scored))


def test_same_bits_on_threads_on_a_cluster_and_after_a_resume(client, tmp_path, monkeypatch):
    graph = make_graph(nx.barabasi_albert_graph(1000, 4, seed=1).edges)

    def answer(**place):
        result = midpath.compare(graph, nodes=[0, 5, 900], method="mh", samples=2000, seed=7, **place)
        return result.to_arrow(), result.pairs, result.summary | {"seconds": None}

    alone = answer(threads=1)
    assert answer(threads=2) == alone
    assert answer(client=client) == alone

    draw, drawn = DependencySampler.draw, []

    def interrupted_once(sampler, batch):
        drawn.append(batch.phase)
        if len(drawn) == 8:
            raise OSError("interrupted")
        return draw(sampler, batch)

    monkeypatch.setattr(DependencySampler, "draw", interrupted_once)
    with pytest.raises(OSError, match="interrupted"):
        answer(threads=1, checkpoint=tmp_path / "saved")
    assert answer(threads=1, checkpoint=tmp_path / "saved") == alone
    assert "pilot" not in drawn[8:]


def test_the_command_prints_and_writes_the_pairs(files, capsys):
    assert run([*files, "--method", "mh", "--epsilon", "0.05", "--seed", "1"]) == 0
    printed = capsys.readouterr()
    assert printed.out.splitlines()[6].split()[:4] == ["node", "versus", "ratio", "ratio_lower"]
    assert "x/0: versus has betweenness 0" in printed.out
    assert "effective sample size" in printed.err
    assert run([*files, "--pairs-output", "pairs.parquet", "-o", "scores.csv"]) == 0
    assert pq.read_table("pairs.parquet").equals(midpath.compare("karate.txt", nodes="nodes.csv").pairs)
    assert run([*files, "--method", "sources", "--samples", "20", "--epsilon", "0.01", "--pairs-output", "p.csv"]) == 3
    assert len(pyarrow.csv.read_csv("p.csv")) == 12


@pytest.mark.parametrize("name", ["pairs.txt", "missing/pairs.csv", "scores.csv", "nodes.csv"])
def test_the_pairs_file_is_checked_before_the_graph_is_read(files, capsys, name):
    assert run(["compare", "absent.txt", *files[2:], "-o", "scores.csv", "--pairs-output", name]) == 2
    assert name in capsys.readouterr().err


def test_a_job_keeps_both_tables_together(files, tmp_path):
    step = '[[measures]]\nmeasure = "compare"\nfile = "hubs.parquet"\nnodes = "nodes.csv"\nmethod = "sources"\n'
    (tmp_path / "job.toml").write_text(f'output = "out"\n[graph]\npath = "karate.txt"\n{step}')

    def seeds():
        assert run(["run", "job.toml"]) == 0
        names = [entry["file"] for entry in json.loads((tmp_path / "out/manifest.json").read_text())["results"]]
        assert names == ["hubs.parquet", "hubs.pairs.parquet"]
        return {json.loads(pq.read_schema(f"out/{name}").metadata[b"midpath"])["seed"] for name in names}

    first = seeds()
    assert (len(first), seeds(), len(pq.read_table("out/hubs.pairs.parquet"))) == (1, first, 12)
    (tmp_path / "out/hubs.pairs.parquet").unlink()
    assert len(seeds() - first) == len(seeds()) == 1


@pytest.mark.parametrize(("nodes", "message"), [(None, "nodes=FILE"), (range(201), "at most 200"), ([999], "999")])
def test_nodes_that_cannot_be_compared(nodes, message):
    with pytest.raises(midpath.InputError, match=message):
        midpath.compare(make_graph(grid(15, 15)), nodes=nodes)
