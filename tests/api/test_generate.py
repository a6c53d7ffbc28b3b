import logging

import networkx as nx
import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy import stats

from midpath import _events
from midpath._errors import InputError, as_command
from midpath.api import generate as writer
from midpath.api.generate import generate


def rows_of(path):
    table = pq.read_table(path)
    assert table.column_names == ["source", "target"]
    return np.column_stack([column.to_numpy() for column in table.columns])


def degrees(tmp_path, nodes, edges, exponent=None):
    generate("powerlaw", tmp_path / "g.parquet", nodes=nodes, edges=edges, seed=1, exponent=exponent)
    return np.bincount(rows_of(tmp_path / "g.parquet").ravel(), minlength=nodes)


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(writer, "_BLOCKS_PER_TABLE", 1)
    monkeypatch.setattr(writer, "_TABLES_PER_PART", 2)


@pytest.mark.parametrize(("nodes", "exponent"), [(2, 2.3), (5, 2 + 1e-12), (17, None), (16, 3.5)])
def test_degrees_follow_the_power_law(tmp_path, nodes, exponent):
    weights = np.arange(1, nodes + 1) ** (-1 / ((exponent or 2.3) - 1))
    observed = np.sort(degrees(tmp_path, nodes, 2_000_000, exponent))[::-1]
    assert stats.chisquare(observed, 4_000_000 * weights / weights.sum()).pvalue > 0.001


@pytest.mark.parametrize("nodes", [1, 1024, 1025, 3000])
def test_every_id_is_used(tmp_path, nodes):
    counts = degrees(tmp_path, nodes, 200_000)
    assert len(counts) == nodes
    assert counts.min() > 0


def test_ids_say_nothing_about_degree(tmp_path):
    counts = degrees(tmp_path, 3000, 500_000)
    assert abs(stats.spearmanr(np.arange(3000), counts).statistic) < 0.06
    assert abs(stats.spearmanr(counts[1:], counts[:-1]).statistic) < 0.06


def test_ids_can_pass_31_bits(tmp_path):
    generate("powerlaw", tmp_path / "g.parquet", nodes=4 * 10**9, edges=1000, seed=1)
    ids = rows_of(tmp_path / "g.parquet")
    assert 0 <= ids.min() < 2**31 < ids.max() < 4 * 10**9


@pytest.mark.parametrize(("nodes", "width"), [(2, 2), (3, 2), (7, 3), (12, 4), (36, 6), (37, 7), (40000, 200)])
def test_a_grid_is_the_start_of_a_square_lattice(tmp_path, nodes, width):
    summary = generate("grid", tmp_path / "grid", nodes=nodes)
    lattice = nx.convert_node_labels_to_integers(nx.grid_2d_graph(width, width), ordering="sorted")
    expected = sorted(sorted(edge) for edge in lattice.edges if max(edge) < nodes)
    assert sorted(rows_of(tmp_path / "grid").tolist()) == expected
    assert summary["rows"] == len(expected)


def test_a_grid_of_one_node_names_it(tmp_path):
    assert generate("grid", tmp_path / "grid", nodes=1)["rows"] == 1
    assert rows_of(tmp_path / "grid").tolist() == [[0, 0]]


@pytest.mark.usefixtures("small_parts")
@pytest.mark.parametrize(("edges", "parts"), [(0, 1), (65_536, 1), (70_000, 2)])
def test_all_formats_hold_the_same_rows(tmp_path, edges, parts):
    for name in ("parts", "g.parquet", "g.CSV", "g.tsv", "g.txt"):
        summary = generate("powerlaw", tmp_path / name, nodes=500, edges=edges, seed=0)
        assert summary == {"kind": "powerlaw", "nodes": 500, "rows": edges, "seed": 0}
    rows = rows_of(tmp_path / "g.parquet").tolist()
    lines = "".join(f"{source}\t{target}\n" for source, target in rows)
    assert len(rows) == edges
    assert rows_of(tmp_path / "parts").tolist() == rows
    assert len(list((tmp_path / "parts").iterdir())) == parts
    assert (tmp_path / "g.tsv").read_text() == (tmp_path / "g.txt").read_text() == lines
    assert (tmp_path / "g.CSV").read_text() == "source,target\n" + lines.replace("\t", ",")


def test_the_reported_seed_gives_the_same_bytes(tmp_path):
    def written(seed):
        summary = generate("powerlaw", tmp_path / "g.parquet", nodes=100, edges=1000, seed=seed)
        return summary["seed"], (tmp_path / "g.parquet").read_bytes()

    seed, first = written(None)
    assert written(seed)[1] == first != written(seed + 1)[1]


@pytest.mark.usefixtures("small_parts")
def test_progress_counts_rows(tmp_path, caplog):
    with caplog.at_level(logging.DEBUG, "midpath"):
        generate("powerlaw", tmp_path / "parts", nodes=100, edges=40_000, seed=1)
    seen = [(record.progress.done, record.progress.total) for record in caplog.records]
    assert seen == [(32_768, 40_000), (40_000, 40_000)]


@pytest.mark.parametrize("name", ["parts", "g.parquet", "g.csv"])
def test_an_interrupt_leaves_nothing(tmp_path, monkeypatch, name):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(_events, "progress", interrupt)
    with pytest.raises(KeyboardInterrupt):
        generate("grid", tmp_path / name, nodes=100)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("kind", "name", "options", "message"),
    [
        ("ring", "g", {}, "powerlaw or grid"),
        ("powerlaw", "g", {}, "needs --edges"),
        ("grid", "g", {"edges": 0}, "Leave out --edges"),
        ("grid", "g", {"exponent": 3}, "Leave out --exponent"),
        ("grid", "g", {"nodes": 2**32}, "--nodes must be at most"),
        ("grid", "g.csv.gz", {}, "Leave out .gz"),
        ("grid", ".", {}, "not an empty folder"),
    ],
)
def test_bad_requests_are_refused(tmp_path, kind, name, options, message):
    (tmp_path / "precious").touch()
    with as_command(), pytest.raises(InputError, match=message):
        generate(kind, tmp_path / name, **{"nodes": 9, **options})
    assert [path.name for path in tmp_path.iterdir()] == ["precious"]
