import distributed
import networkx as nx
import numpy as np
import pytest
from scipy import stats

import midpath
from midpath.algorithms.betweenness import published
from midpath.algorithms.betweenness.pair_distributions import UniformPairs
from midpath.algorithms.betweenness.samplers import PairSampler, node_scores
from midpath.bounds.mcera import Classes, MceraRule
from midpath.cli.main import run
from midpath.engine.loop import Loop
from midpath.engine.sampler import Batch
from reference import by_node, grid, make_graph, misses

KARATE = nx.Graph(nx.karate_club_graph().edges)
TRUTH = nx.betweenness_centrality(KARATE)


def signed_pairs(graph):
    return published.SignedPairs(PairSampler(graph.network, node_scores(graph.network), UniformPairs(graph.nodes)))


@pytest.fixture
def rules(monkeypatch):
    made = []
    monkeypatch.setattr(published, "MceraRule", lambda *settings: made.append(MceraRule(*settings)) or made[-1])
    return made


def test_the_average_across_batches_is_that_of_the_stored_samples():
    sampler, whole = signed_pairs(make_graph(KARATE.edges)), Batch(1, "sampling", 0, 200)
    stored = np.array([sampler.pairs.draw(whole.part(i, 1)).dense()[:, 0] for i in range(200)])
    signs = np.array([[(-1) ** (word >> k & 1) for word in whole.words()[:, 3].tolist()] for k in range(25)])
    sums = sampler.draw(whole.part(0, 3)) + sampler.draw(whole.part(3, 1)) + sampler.draw(whole.part(4, 196))
    assert sums.dense()[:, 0] == pytest.approx(stored.sum(0))

    classes = Classes(sampler.pairs.draw(Batch(1, "bootstrap", 0, 100)))
    assert classes.count > 3
    for label, averages in enumerate(classes.averages(sums)):
        members = stored[:, classes.of(np.arange(34)) == label]
        expected = np.mean([max(0, *(vector @ members)) for vector in signs]), (members**2).sum(0).max()
        assert averages == pytest.approx(np.array(expected) / 200)


def test_the_signs_are_fair_whatever_the_pair():
    sums = signed_pairs(make_graph(KARATE.edges)).draw(Batch(1, "sampling", 0, 50_000)).dense()
    busiest = sums[np.argsort(-sums[:, 0])[:4]]
    assert stats.kstest((busiest[:, 2:] / np.sqrt(busiest[:, 1:2])).ravel(), "norm").pvalue > 0.01


def test_sums_have_rows_for_the_touched_scores_alone():
    sums = signed_pairs(make_graph((0, leaf) for leaf in range(1, 5000))).draw(Batch(1, "sampling", 0, 500))
    assert sums.values.shape == (1, 27)


@pytest.mark.parametrize("question", [{}, {"edges": True}, {"nodes": [0, 2, 11]}], ids=str)
def test_failure_rate_is_at_most_delta(question):
    graph, failures = make_graph(KARATE.edges), 0
    by_edge = {tuple(sorted(edge)): score for edge, score in nx.edge_betweenness_centrality(KARATE).items()}
    truth = by_edge if "edges" in question else TRUTH
    assert max(truth.values()) > 0.12, "all zeros must be a wrong answer"
    for seed in range(40):
        result = midpath.betweenness(graph, method="mcera", epsilon=0.04, delta=0.1, seed=seed, threads=1, **question)
        assert (result.summary["method"], result.summary["achieved_epsilon"] <= 0.04) == ("mcera", True)
        failures += misses(result, truth)
    assert failures <= 4


def test_the_cap_ends_a_run_with_a_high_variance(rules):
    result = midpath.betweenness(KARATE, method="mcera", epsilon=0.02, delta=0.1, seed=1)
    assert result.summary["samples"] == int(np.log(10) / 0.02 * 34 / 32) + rules[0].cap
    assert (result.summary["achieved_epsilon"], result.summary["stop"]) == (0.02, "epsilon")
    assert not misses(result, TRUTH)


def test_the_rademacher_bound_ends_a_run_with_a_low_variance(rules):
    """A long path among many lone nodes."""
    graph = make_graph(nx.path_graph(500).edges, nodes=30_000)
    result = midpath.betweenness(graph, method="mcera", epsilon=0.02, delta=0.1, seed=1)
    assert result.summary["samples"] < rules[0].cap
    assert result.summary["achieved_epsilon"] < 0.02
    assert not misses(result, {node: 2 * node * max(499 - node, 0) / (29_999 * 29_998) for node in range(30_000)})


@pytest.mark.parametrize("epsilon", [None, 0.001])
@pytest.mark.parametrize(("samples", "max_error"), [(1, 34 / 32), (30, 34 / 32), (20_000, 0.05)])
def test_a_budget_of_samples(samples, max_error, epsilon):
    result = midpath.betweenness(KARATE, method="mcera", samples=samples, epsilon=epsilon, seed=1)
    assert (result.summary["samples"], result.summary["stop"]) == (samples, "samples")
    assert 0.01 < result.summary["achieved_epsilon"] <= max_error
    assert not misses(result, TRUTH)


def test_a_round_that_the_clock_cuts_is_left_out(monkeypatch, rules):
    """The clock is the number of waves drawn, and a wave is one batch."""
    graph, waves, draw_wave = make_graph(grid(40, 40)), [], Loop._draw_wave
    truth = by_node(midpath.betweenness(graph, method="exact"))
    monkeypatch.setattr(Loop, "_draw_wave", lambda *given: waves.append(draw_wave(*given[:-1], 1e-9)))
    results = []
    for max_waves in 30, 31, 32, 33:
        waves.clear()
        monkeypatch.setattr(Loop, "seconds_left", lambda self, most=max_waves: most - len(waves))
        results.append(midpath.betweenness(graph, method="mcera", max_seconds=10, seed=1, threads=1))
    assert len({result.summary["samples"] for result in results}) == 4
    assert len({tuple(by_node(result).values()) for result in results}) < 4
    for result in results:
        assert (result.summary["stop"], result.summary["achieved_epsilon"] < 0.1) == ("seconds", True)
        assert not misses(result, truth)


def test_the_same_bits_on_threads_from_a_checkpoint_and_on_a_cluster(tmp_path, caplog):
    graph, states = make_graph(grid(20, 20)), np.random.default_rng(1).random(400)

    def table(**options):
        return midpath.percolation(graph, states=states, method="mcera", epsilon=0.005, seed=1, **options).to_arrow()

    expected = table(threads=1)
    assert table(threads=3, checkpoint=tmp_path) == expected
    assert table(checkpoint=tmp_path) == expected
    assert "cannot be used" not in caplog.text
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=2, processes=False, **loopback) as cluster, cluster.get_client() as client:
        assert table(client=client) == expected


def test_top_is_refused(tmp_path, capsys):
    (tmp_path / "edges.txt").write_text("0 1\n1 2\n2 3\n")
    assert run(["betweenness", str(tmp_path / "edges.txt"), "--method", "mcera", "--top", "2"]) == 2
    assert "--top goes with --method auto, pairs" in capsys.readouterr().err
