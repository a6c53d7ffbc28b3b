"""Table 3 of the ABRA paper again: samples and true errors. With --top, the top 10 against igraph's exact time."""

import argparse
import time
from pathlib import Path

import numpy as np

from betweenness import by_id, compute_seconds, edge_list, true_scores
from harness import against, header, midpath, parser, row

DELTA = 0.1
METHODS = ["abra", "rk", "mcera", "auto"]
# The file, how it is read, and the paper's sample size for each ε.
GRAPHS = {
    "email-Enron": (".txt.gz", "--undirected", {0.01: 70_237, 0.02: 17_450, 0.03: 7_884}),
    "p2p-Gnutella31": (".txt", "--directed", {0.01: 26_587, 0.02: 6_978, 0.03: 3_252}),
    "cit-HepPh": (".txt.gz", "--undirected", {0.01: 37_630, 0.02: 9_790, 0.03: 4_412}),
}


def table(options: argparse.Namespace) -> None:
    header("Graph", "ε", "Paper", *(f"`{method}`" for method in options.methods))
    output, savings = options.work / "abra.parquet", {}
    for name, (suffix, direction, papers) in GRAPHS.items():
        edges = options.data / "graphs" / f"{name}{suffix}"
        truth = true_scores(name, edges, options.data, options.work)
        for epsilon, paper in papers.items():
            cells = []
            for method in options.methods:
                settings = ["--method", method, "--epsilon", epsilon, "--delta", DELTA, "--seed", 1]
                samples = midpath("betweenness", edges, direction, *settings, "--json", "-o", output).report["samples"]
                cells.append(f"{samples:,} ({np.abs(by_id(output) - truth).max():.4f})")
                if method == "auto" and epsilon == 0.01:
                    savings[name] = paper / samples
            row(name, epsilon, f"{paper:,}", *cells)
    header("Graph", "The paper's samples over the default's, at ε = 0.01")
    for name, saving in savings.items():
        row(name, against(saving, 5))


def igraph_seconds(edges: Path) -> float:
    import igraph

    graph = igraph.Graph(np.loadtxt(edges, np.int64).tolist()).simplify()
    began = time.perf_counter()
    graph.betweenness(directed=False)
    return time.perf_counter() - began


def top(options: argparse.Namespace) -> None:
    edges, output = edge_list("email-Enron", options.data, options.work), options.work / "top.parquet"
    truth, runs, errors = true_scores("email-Enron", edges, options.data, options.work), [], []
    for seed in range(1, 6):
        settings = ["--top", 10, "--epsilon", 0.05, "--threads", 1, "--seed", seed]
        runs.append(midpath("betweenness", edges, "--undirected", *settings, "--json", "-o", output))
        scores = by_id(output)
        rows = np.flatnonzero(scores)
        assert set(np.argsort(truth)[-10:]) <= set(rows), "a true top node is missing"
        errors.append(np.abs(scores[rows] / truth[rows] - 1).max())
    ours, theirs = compute_seconds(runs), igraph_seconds(edges)
    header("Midpath, s", "Samples", "Largest relative error", "igraph, s", "Times faster")
    samples = max(run.report["samples"] for run in runs)
    row(f"{ours:.2f}", f"{samples:,}", f"{max(errors):.3f}", f"{theirs:.1f}", against(theirs / ours, 50))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--methods", nargs="+", default=METHODS)
    arguments.add_argument("--top", action="store_true", help="needs an idle machine")
    options = arguments.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    (top if options.top else table)(options)


if __name__ == "__main__":
    main()
