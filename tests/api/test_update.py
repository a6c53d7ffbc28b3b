"""Updates give what a fresh computation on the same pairs gives, and the pairs stay uniform."""

import gzip
import itertools
import logging
from collections import Counter
from fractions import Fraction

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule
from scipy import stats

import midpath
from midpath import DynamicBetweenness, InputError
from midpath.algorithms.dynamic import maintain
from midpath.algorithms.dynamic.retained import PairStream, pair_ends
from midpath.bounds import vc_dimension
from midpath.bounds.abra import schedule
from midpath.bounds.pilot import Goal
from midpath.engine.sampler import Batch
from midpath.graph.structure import can_be_interior
from midpath.kernels.dynamic import QUANTUM
from reference import WEIGHT_SETS, by_node, grid, make_graph, misses


def dynamic(graph, **options):
    return DynamicBetweenness(graph, **{"epsilon": 0.05, "seed": 1, "threads": 1} | options)


def kept_pairs(live, stream="sampling"):
    state = live._state
    if not (size := state.kept[stream].size):
        return []
    ids, ends = state.graph.ids.to_pylist(), pair_ends(state.node_slots, state.settings.seed, stream, np.arange(size))
    return [(ids[source], ids[target]) for source, target in zip(*ends, strict=True)]


def apply(model, rows):
    """What the rows mean, in networkx."""
    for op, *ends in rows:
        if len(ends) == 1:
            (model.add_node if op == "add" else model.remove_node)(*ends)
        elif op == "add":
            model.add_edge(*ends[:2], weight=ends[2] if len(ends) > 2 else 1)
        else:
            model.remove_edge(*ends)


def assert_same_graph(graph, model):
    ids, arcs = graph.ids.to_pylist(), model.to_directed()
    assert sorted(ids) == sorted(model)
    for (offsets, neighbors, lengths), expected in (
        (graph.network.forward, arcs),
        (graph.network.backward, arcs.reverse()),
    ):
        rows = [range(offsets[node], offsets[node + 1]) for node in range(graph.nodes)]
        assert all(np.all(np.diff(neighbors[row].astype(int)) > 0) for row in rows)
        found = {
            (ids[node], ids[neighbors[arc]]): lengths[arc] / 10**graph.decimals if graph.weighted else 1
            for node, row in enumerate(rows)
            for arc in row
        }
        assert found == {(u, v): float(weight) for u, v, weight in expected.edges(data="weight", default=1)}


def unit_of_length(graph):
    stored, searched = graph.network.forward.lengths, graph.whole_lengths.network.forward.lengths
    return stored.min() / searched.min() / 10**graph.decimals if len(stored) else 1


def assert_sums_are_networkx(live, model):
    ids = live.graph.ids.to_pylist()
    for stream, kept in live._state.kept.items():
        expected, distances, pairs = np.zeros((len(ids), 2)), {}, kept_pairs(live, stream)
        for pair, times in Counter(pairs).items():
            paths = list(nx.all_shortest_paths(model, *pair, "weight")) if nx.has_path(model, *pair) else []
            distances[pair] = float(nx.path_weight(model, paths[0], "weight")) if paths else np.inf
            for node, count in Counter(node for path in paths for node in path[1:-1]).items():
                expected[ids.index(node)] += times * (count / len(paths)) ** np.array([1, 2])
        np.testing.assert_allclose(kept.sums(len(ids)).dense()[:, :2], expected, 0, 2 * QUANTUM * kept.size)
        np.testing.assert_allclose(kept.distance * unit_of_length(live.graph), [distances[pair] for pair in pairs])


def assert_bits_are_fresh(live):
    state = live._state
    for name, kept in state.kept.items():
        if kept.size:
            stream = PairStream.of(state.graph.whole_lengths.network, state.node_slots, name, state.settings.columns)
            fresh = stream.unpack(stream.draw(Batch(state.settings.seed, name, 0, kept.size)))
            np.testing.assert_array_equal(kept.nodes, fresh.nodes)
            np.testing.assert_array_equal(kept.values, fresh.values)
            np.testing.assert_array_equal(kept.distance, fresh.distance)


def random_rows(model, random, count, nodes, weights=None, node_part=0.2):
    """Valid rows, which are applied to the model as they are made."""
    rows = []
    for _ in range(count):
        u, v = random.choice(nodes, 2, replace=False).tolist()
        if random.random() < node_part:
            row = ("remove" if u in model and random.random() < 0.7 else "add", u)
        elif model.edges and random.random() < 0.45:
            row = ("remove", *list(model.edges)[random.integers(len(model.edges))])
        else:
            row = ("add", u, v, *([weights[random.integers(len(weights))]] if weights else []))
        apply(model, [row])
        rows.append((*row[:3], *map(float, row[3:])))
    return rows


def with_floats(model):
    copy = model.copy()
    nx.set_edge_attributes(copy, {(u, v): float(weight) for u, v, weight in model.edges(data="weight")}, "weight")
    return copy


@pytest.fixture
def always_screen(monkeypatch):
    """On a tiny graph, starting over would mostly be the cheaper way."""
    monkeypatch.setattr(maintain, "_FILTER_PART", 1e9)


class Changing(RuleBasedStateMachine):
    @initialize(
        directed=st.booleans(),
        weights=st.sampled_from([None, *WEIGHT_SETS]),
        method=st.sampled_from(["auto", "abra"]),
        seed=st.integers(0, 999),
    )
    def begin(self, directed, weights, method, seed):
        self.model, self.weights = nx.DiGraph() if directed else nx.Graph(), weights
        self.model.add_nodes_from(range(seed % 12))
        random_rows(self.model, np.random.default_rng(seed), seed % 31, 12, weights and weights[:1], 0)
        options = {"weight": "weight" if weights else None, "method": method, "epsilon": 0.15, "seed": seed}
        self.live = dynamic(with_floats(self.model), **options)
        self.check()

    @rule(seed=st.integers(0, 2**32), count=st.sampled_from([1, 1, 2, 3, 8, 40]), as_snapshot=st.booleans())
    def change(self, seed, count, as_snapshot):
        rows = random_rows(self.model, np.random.default_rng(seed), count, 14, self.weights)
        self.live.update(**{"snapshot": with_floats(self.model)} if as_snapshot else {"changes": rows})
        self.check()

    def check(self):
        assert_same_graph(self.live.graph, self.model)
        assert_sums_are_networkx(self.live, self.model)
        assert_bits_are_fresh(self.live)
        assert self.live.result.summary["achieved_epsilon"] <= 0.15


TestChanging = pytest.mark.usefixtures("always_screen")(Changing.TestCase)
TestChanging.settings = settings(max_examples=20, stateful_step_count=8)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("shape", ["small world", "long and thin"])
def test_batches_that_take_several_wide_searches(always_screen, directed, shape):
    edges = list(nx.barabasi_albert_graph(6000, 3, seed=1).edges) if shape == "small world" else grid(5, 1200)
    edges += [(v, u) for u, v in edges if directed]
    random, live = np.random.default_rng(1), dynamic(make_graph(edges, directed=directed), epsilon=0.04)
    # On the grid they lie at one end, since most pairs would meet changes that are spread along it.
    edges = edges if shape == "small world" else [edge for edge in edges if edge[0] % 1200 < 100]
    picked = [edges[place] for place in random.choice(len(edges), 300, replace=False)]
    for op in "remove", "add":
        summary = live.update([(op, *edge) for edge in picked]).summary
        assert not summary["started_over"]
        assert 0 < summary["pairs_redone"] < summary["samples"] / 3
        assert_bits_are_fresh(live)


def test_only_pairs_whose_paths_change_are_searched_again():
    model = nx.barabasi_albert_graph(300, 2, seed=1)
    live, edge = dynamic(model, epsilon=0.02), list(model.edges)[200]
    far, pairs = dict(nx.all_pairs_shortest_path_length(model)), kept_pairs(live) + kept_pairs(live, "pilot")
    through = sum(far[s][u] + 1 + far[v][t] == far[s][t] for s, t in pairs for u, v in (edge, edge[::-1]))
    assert live.update([("remove", *edge)]).summary["pairs_redone"] == through > 0


def test_nothing_drifts_in_a_thousand_batches(always_screen):
    model, random = nx.gnm_random_graph(40, 90, seed=1), np.random.default_rng(1)
    live, spliced = dynamic(model, method="abra", epsilon=0.2), 0
    for _ in range(1000):
        rows = random_rows(model, random, 1, 44, node_part=0.02)
        spliced = 0 if live.update(rows).summary["started_over"] else spliced + 1
    assert spliced > 500
    assert_bits_are_fresh(live)
    nx.set_edge_attributes(model, 1, "weight")
    assert_sums_are_networkx(live, model)


def test_pairs_stay_uniform_as_nodes_come_and_go():
    live = dynamic(nx.star_graph(11), epsilon=0.006)
    batches = [
        [("remove", 3)],
        [("add", 20), ("add", 21, 0)],
        [("remove", 5), ("add", 3)],
        [("add", node) for node in range(100, 130)],
        [("remove", node) for node in range(100, 128)],
    ]
    for rows in batches:
        before, summary = kept_pairs(live), live.update(rows).summary
        after, nodes = kept_pairs(live), live.graph.ids.to_pylist()
        counts = Counter(after)
        observed = [counts[pair] for pair in itertools.permutations(nodes, 2)]
        assert sum(observed) == len(after)
        assert stats.chisquare(observed).pvalue > 1e-3
        if len(rows) < 3:
            assert not summary["started_over"]
            assert np.mean([old == new for old, new in zip(before, after, strict=False)]) > 0.6


@pytest.mark.parametrize("method", ["auto", "abra"])
def test_a_pair_falls_apart_and_joins_again(method):
    live = dynamic(make_graph([(0, 1), (1, 2)]), method=method, scale="raw")
    results = [live.result, live.update([("remove", 1, 2)]), live.update([("add", 1, 2)])]
    for result, score in zip(results, (1, 0, 1), strict=True):
        assert by_node(result) == pytest.approx({0: 0, 1: score, 2: 0}, abs=0.05 * score)
        assert not misses(result, {0: 0, 1: score, 2: 0})


@pytest.mark.parametrize("method", ["auto", "abra"])
def test_more_pairs_are_drawn_when_the_variance_rises(method):
    model = nx.disjoint_union(nx.complete_graph(8), nx.complete_graph(50))
    live = dynamic(model, method=method, epsilon=0.02)
    before, result = live.result.summary, live.update([("add", 0, 8)])
    model.add_edge(0, 8)
    summary = result.summary
    assert not summary["started_over"]
    assert summary["samples"] - before["samples"] == summary["pairs_added"] > 0
    assert summary["achieved_epsilon"] <= 0.02
    assert not misses(result, nx.betweenness_centrality(model))


def test_abra_stays_on_its_schedule_as_that_moves_with_the_nodes():
    live = dynamic(nx.path_graph(30), method="abra")
    first = live.result.summary["samples"]
    for rows in [("add", 40)], [("remove", 40), ("remove", 29)]:
        samples, n = live.update(rows).summary["samples"], live.graph.nodes
        steps = schedule(
            Goal(0.05, 0.05, n / (n - 2)), vc_dimension.dimension(int(can_be_interior(live.graph.network).sum()))
        )
        assert samples in [step.size for step in steps]
        assert 0 < abs(samples - first) < first / 50
        assert_bits_are_fresh(live)


def test_a_large_batch_starts_over_and_says_so(caplog):
    caplog.set_level(logging.INFO, "midpath")
    live, model = dynamic(nx.path_graph(200)), nx.gnm_random_graph(200, 2000, seed=1)
    result = live.update(snapshot=model)
    assert result.summary["started_over"]
    assert "Starting over" in caplog.text
    assert not misses(result, nx.betweenness_centrality(model))


@pytest.mark.parametrize("method", ["auto", "abra"])
def test_a_sliding_window_over_messages(shared_data, method):
    with gzip.open(shared_data / "graphs" / "CollegeMsg.txt.gz") as file:
        rows = np.loadtxt(file, np.int64)
    messages = [(u, v) for u, v, _ in rows[np.argsort(rows[:, 2], kind="stable")].tolist()]
    width, start, epsilon = 4000, 20_000, 0.005 if method == "auto" else 0.02
    window = set(messages[start : start + width])
    live, spliced = dynamic(make_graph(window, directed=True), method=method, epsilon=epsilon), 0
    nodes = {node for edge in window for node in edge}
    for step in [5, 20, 100, 20, 1000] * 3:
        start += step
        old, window = window, set(messages[start : start + width])
        nodes |= {node for edge in window for node in edge}
        result = live.update([*(("remove", *e) for e in old - window), *(("add", *e) for e in window - old)])
        today = pd.DataFrame(list(window), columns=["source", "target"])
        truth = by_node(midpath.betweenness(today, directed=True, vertices=nodes, method="exact", threads=1))
        assert by_node(result) == pytest.approx(truth, abs=epsilon)
        assert not misses(result, truth)
        spliced += not result.summary["started_over"]
    assert spliced >= 9


def test_a_finer_weight_still_ties_exactly():
    live = dynamic(make_graph([(0, 1, 1), (1, 2, 2), (0, 2, 4)]), scale="raw")
    assert by_node(live.update([("add", 0, 1, 0.1), ("add", 1, 2, 0.2), ("add", 2, 0, 0.3)]))[1] == pytest.approx(
        0.5, abs=0.05
    )
    third = float(Fraction(1, 3))
    assert by_node(live.update([("add", 0, 1, third), ("add", 0, 2, 0.2 + third)]))[1] == pytest.approx(0.5, abs=0.05)


def test_rows_apply_in_order():
    live = dynamic(nx.path_graph(4))
    rows = [("add", 0, 3), ("remove", 3), ("add", 3, 1), ("add", 9, 0), ("remove", 9), ("remove", 1, 0), ("add", 7, 7)]
    summary = live.update(rows).summary
    expected = nx.Graph([(1, 2), (1, 3)])
    expected.add_nodes_from([0, 7])
    assert_same_graph(live.graph, expected)
    counts = [summary[name] for name in ("nodes_added", "nodes_removed", "edges_added", "edges_removed")]
    assert counts == [1, 0, 1, 2]
    with pytest.raises(InputError, match="row 3: there is no edge between 1 and 2"):
        live.update([("remove", 2), ("add", 2), ("remove", 1, 2)])


def test_ids_keep_their_type_until_a_new_one_does_not_fit():
    live = dynamic(pd.DataFrame({"source": [1, 2], "target": [2, 3]}, dtype="int16"))
    gaps = pd.DataFrame({"op": ["add", "add"], "source": [4, 5], "target": [3, None]})
    texts = pd.DataFrame({"op": ["add", "add"], "source": ["6", "7"], "target": ["1", ""]})
    for rows, kind in (
        (gaps, "int16"),
        (texts, "int16"),
        ([("add", 2**40, 1)], "int64"),
        ([("add", "01", "1")], "string"),
    ):
        assert live.update(rows).to_arrow()["node"].type == kind
    assert set(by_node(live.update([("remove", 7)]))) == {*"123456", "01", str(2**40)}


@pytest.mark.parametrize("options", [{"method": "exact"}, {"edges": True}, {"top": 3}, {"samples": 99}, {"nodes": [1]}])
def test_what_cannot_be_kept_up_is_refused(tmp_path, options):
    with pytest.raises(InputError, match=f"keep .*{next(iter(options))}"):
        midpath.betweenness(nx.path_graph(4), keep=tmp_path / "state", **options)
    assert not list(tmp_path.iterdir())
