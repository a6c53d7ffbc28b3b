"""Counting articulation points' paths in closed form, and skipping pairs with no path, change no mean."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import midpath
from midpath.algorithms.betweenness.block_cut import BlockCutReduction
from midpath.algorithms.betweenness.pair_distributions import UniformPairs
from midpath.algorithms.betweenness.samplers import PairSampler, ReachablePairSampler, node_scores
from midpath.bounds.rule import Sums
from midpath.engine.sampler import Batch
from midpath.graph.structure import ReachabilityIntervals
from reference import all_pairs, by_node, make_graph, misses, shares, small_graphs


def hairy(nodes, seed=1):
    """A social graph with trees and triangles hanging on it, and a second component."""
    graph, rng = nx.barabasi_albert_graph(nodes // 2, 3, seed=seed), np.random.default_rng(seed)
    for node in range(nodes // 2, nodes - 5):
        graph.add_edge(node, stem := int(rng.integers(0, node) * rng.random()))
        if node % 7 == 0:
            graph.add_edge(node, max(graph[stem].keys() - {node}))
    nx.add_cycle(graph, range(nodes - 5, nodes))
    return graph


@settings(max_examples=200)
@given(small_graphs())
def test_the_closed_form_plus_every_source_is_brute_force(case):
    edges, _, nodes = case
    graph = make_graph(edges, nodes=nodes)
    reduction = BlockCutReduction(graph.path_network(), node_scores(graph.network))
    found = reduction.separated
    if reduction.n_members:
        found = found + reduction.brandes_sampler().draw(Batch(0, "exact", 0, reduction.n_members)).dense()[:, 0]
    expected = sum(shares(edges, False, nodes, *pair) for pair in all_pairs(nodes))
    np.testing.assert_allclose(found, expected[graph.ids.to_numpy()], atol=1e-12)


def test_unfolded_sums_are_those_of_samples_within_0_and_1():
    graph = make_graph(hairy(60).edges)
    estimator = BlockCutReduction(graph.path_network(), node_scores(graph.network)).estimator()
    drawn = [estimator.sampler.draw(Batch(1, "test", sample, sample + 1)) for sample in range(300)]
    samples = np.array([estimator.moments(sums).dense()[:, 0] for sums in drawn])
    assert 0 <= samples.min() <= samples.max() <= 1
    together = estimator.moments(sum(drawn, Sums.empty(graph.nodes))).dense()
    np.testing.assert_allclose(together, np.column_stack([samples.sum(axis=0), (samples**2).sum(axis=0)]))


def test_failure_rate_is_at_most_delta():
    other = hairy(60)
    graph, truth = make_graph(other.edges), nx.betweenness_centrality(other)
    options = {"method": "core", "epsilon": 0.04, "delta": 0.2, "threads": 1}
    assert sum(misses(midpath.betweenness(graph, seed=seed, **options), truth) for seed in range(200)) <= 40


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("asked", [{"epsilon": 0.003}, {"nodes": [41, 0, 250, 7], "epsilon": 0.003}, {"top": 5}])
def test_against_networkx(weighted, asked):
    other = hairy(300)
    nx.set_edge_attributes(other, {(u, v): 1 + (u + v) % 3 * weighted for u, v in other.edges}, "weight")
    graph = make_graph(other.edges(data="weight" if weighted else False))
    result = midpath.betweenness(graph, method="core", seed=1, **asked)
    assert result.summary["method"] == "core"
    assert result.summary["achieved_epsilon"] <= result.summary["epsilon"]
    assert not misses(result, nx.betweenness_centrality(other, weight="weight"))


def test_auto_and_exact_take_the_core_of_a_graph_with_many_leaves():
    graph = make_graph([*hairy(5000).edges, *((9, leaf) for leaf in range(5000, 6000))])
    auto, plain = (midpath.betweenness(graph, epsilon=0.002, seed=1, method=method) for method in ("auto", "pairs"))
    exact = midpath.betweenness(graph, method="exact")
    assert auto.summary["method"] == "core"
    assert auto.summary["samples"] < 0.7 * plain.summary["samples"]
    assert exact.summary["samples"] < graph.nodes
    assert not misses(auto, by_node(exact))
    assert not misses(plain, by_node(exact))


def test_a_forest_needs_no_sample():
    tree = nx.random_labeled_tree(200, seed=1)
    result = midpath.betweenness(tree, method="core")
    assert (result.summary["guarantee"], result.summary["samples"]) == ("exact", 0)
    assert by_node(result) == pytest.approx(nx.betweenness_centrality(tree), rel=1e-12)


@pytest.mark.parametrize("options", [{"directed": True}, {"edges": True}])
def test_what_has_no_core_is_refused(options):
    with pytest.raises(midpath.InputError, match="nodes of undirected graphs"):
        midpath.betweenness(nx.to_pandas_edgelist(nx.cycle_graph(5)), method="core", **options)


@given(small_graphs())
def test_no_pair_with_a_path_is_screened_out(case):
    edges, directed, nodes = case
    graph = make_graph(edges, directed=directed, nodes=nodes)
    other, ids = nx.empty_graph(nodes, nx.DiGraph if directed else nx.Graph), graph.ids.to_numpy()
    other.add_edges_from(edge[:2] for edge in edges)
    sources, targets = np.array(all_pairs(nodes)).T
    hopeful = ReachabilityIntervals.of(graph.network).may_reach(sources, targets)
    joined = np.array([nx.has_path(other, ids[s], ids[t]) for s, t in zip(sources, targets, strict=True)])
    assert np.all(hopeful >= joined) if directed else np.array_equal(hopeful, joined)


def test_screening_saves_work_and_changes_no_sum():
    graph = make_graph(nx.gnm_random_graph(2000, 2500, seed=1, directed=True).edges, directed=True)
    pairs, batch = (
        PairSampler(graph.network, node_scores(graph.network), UniformPairs(graph.nodes)),
        Batch(1, "test", 0, 5000),
    )
    intervals = ReachabilityIntervals.of(pairs.network)
    skipping = ReachablePairSampler(pairs.network, pairs.score_index, pairs.distribution, intervals=intervals)
    plain, filtered = pairs.draw(batch), skipping.draw(batch)
    assert np.array_equal(filtered.dense(), plain.dense())
    assert filtered.count == plain.count
    assert filtered.work < plain.work
