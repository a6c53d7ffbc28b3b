"""Percolation by each sampling method beside `exact`, betweenness and networkx. Run it on an idle machine."""

import json
import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq

import midpath
from harness import against, header, parser, row

# The two baselines would need about ten million samples at the smaller ε.
METHODS = {0.01: ["pairs", "mcera", "abra", "rk"], 0.001: ["pairs", "mcera"]}
SETTINGS = {"delta": 0.1, "threads": 1}
RANDOM = "email-Enron, random states"


def cases(data: Path) -> Iterator[tuple[str, midpath.Graph, np.ndarray]]:
    enron = midpath.read_graph(data / "graphs" / "email-Enron.txt.gz", directed=False)
    yield RANDOM, enron, np.random.default_rng(1).random(enron.nodes)
    labels = pyarrow.csv.read_csv(data / "graphs" / "musae_git_target.csv").sort_by("id")
    github = midpath.read_graph(data / "graphs" / "musae_git_edges.csv", directed=False)
    yield "musae_git, real states", github, labels["ml_target"].to_numpy()


def by_id(table: pyarrow.Table) -> np.ndarray:
    return table.sort_by("node")["score"].to_numpy()


def compute_seconds(results: list[midpath.Result]) -> float:
    return statistics.median(result.summary["seconds"]["compute"] for result in results)


def exact(kept: Path, graph: midpath.Graph, states: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    """The true scores and the summary of the run that found them, made on first use."""
    if not kept.with_suffix(".json").exists():
        result = midpath.percolation(graph, states=states, method="exact", threads=1)
        result.write(kept)
        kept.with_suffix(".json").write_text(json.dumps(result.summary))
    return by_id(pq.read_table(kept)), json.loads(kept.with_suffix(".json").read_text())


def compare(name: str, graph: midpath.Graph, states: np.ndarray, work: Path, seeds: range) -> Iterator[list[object]]:
    """Print a row for each method and ε, and yield the comparisons with betweenness."""
    truth, summary = exact(work / f"{name.partition(',')[0]}.percolation.parquet", graph, states)
    label = f"{name} (highest score {truth.max():.3f})"
    row(label, "", "exact", f"{summary['seconds']['compute']:.2f}", f"{summary['samples']:,} sources", "")
    for epsilon, methods in METHODS.items():
        options, plain = SETTINGS | {"epsilon": epsilon}, []
        runs = {
            method: [midpath.percolation(graph, states=states, method=method, seed=0, **options)] for method in methods
        }
        for seed in seeds if name == RANDOM else ():
            runs["pairs"].append(midpath.percolation(graph, states=states, method="pairs", seed=seed, **options))
            plain.append(midpath.betweenness(graph, method="pairs", seed=seed, **options))
        for method, results in runs.items():
            samples = max(result.summary["samples"] for result in results)
            error = max(np.abs(by_id(result.to_arrow()) - truth).max() for result in results)
            row("", epsilon, method, f"{compute_seconds(results):.2f}", f"{samples:,}", f"{error:.5f}")
        if plain:
            ours, theirs = compute_seconds(runs["pairs"]), compute_seconds(plain)
            yield [epsilon, f"{ours:.3f}", f"{theirs:.3f}", against(ours / theirs, 1.5, at_most=True, digits=".2f")]


def compare_with_networkx(data: Path) -> None:
    other = nx.read_edgelist(data / "graphs" / "CollegeMsg.txt.gz", nodetype=int, data=[("time", int)])
    states = dict(zip(sorted(other), np.random.default_rng(1).random(len(other)).tolist(), strict=True))
    began = time.perf_counter()
    scores = nx.percolation_centrality(other, states=states)
    theirs, truth = time.perf_counter() - began, np.array([scores[node] for node in sorted(other)])

    header("CollegeMsg, `source` definition", "Compute, s", "Times faster", "Largest difference")
    row(f"networkx {nx.__version__}", f"{theirs:.2f}", "", "")
    for method in "exact", "pairs", "mcera":
        result = midpath.percolation(other, states=states, definition="source", method=method, seed=1, **SETTINGS)
        ours, difference = compute_seconds([result]), np.abs(by_id(result.to_arrow()) - truth).max()
        row(
            method if method == "exact" else f"{method}, ε = 0.01",
            f"{ours:.3f}",
            f"{theirs / ours:.0f}",
            f"{difference:.1e}",
        )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--repeats", type=int, default=3, help="seeds for the comparison with betweenness")
    options = arguments.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    warm = nx.connected_watts_strogatz_graph(500, 4, 0.3, seed=1)  # To load the kernels.
    midpath.betweenness(warm, method="pairs", epsilon=0.1)
    for method in "exact", *METHODS[0.01]:
        midpath.percolation(warm, states={0: 1, 9: 0.5}, method=method, epsilon=0.1)

    header("Graph", "ε", "Method", "Compute, s", "Samples", "Largest error")
    seeds = range(1, options.repeats + 1)
    ratios = [cells for case in cases(options.data) for cells in compare(*case, options.work, seeds)]
    header("ε", "Percolation, s", "Betweenness, s", "Ratio")
    for cells in ratios:
        row(*cells)
    compare_with_networkx(options.data)


if __name__ == "__main__":
    main()
