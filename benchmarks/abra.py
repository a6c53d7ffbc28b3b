"""Table 3 of the ABRA paper again: samples and true errors. With --top, the top 10 against igraph's exact time."""

import argparse
import statistics
import time
from pathlib import Path

import numpy as np

import midpath
from betweenness import Case, true_scores
from harness import against, header, parser, row

DELTA = 0.1
METHODS = ["abra", "rk", "mcera", "auto"]
# The file's suffix, whether it is read as directed, and the paper's sample size for each ε.
GRAPHS = {
    "email-Enron": (".txt.gz", False, {0.01: 70_237, 0.02: 17_450, 0.03: 7_884}),
    "p2p-Gnutella31": (".txt", True, {0.01: 26_587, 0.02: 6_978, 0.03: 3_252}),
    "cit-HepPh": (".txt.gz", False, {0.01: 37_630, 0.02: 9_790, 0.03: 4_412}),
}


def graph_and_truth(name: str, options: argparse.Namespace) -> tuple[midpath.Graph, np.ndarray]:
    suffix, directed, _ = GRAPHS[name]
    edges = options.data / "graphs" / f"{name}{suffix}"
    truth = true_scores(name, Case(0.001, directed=directed), edges, options.data, options.work)
    return midpath.read_graph(edges, directed=directed), truth


def nodes_and_scores(result: midpath.Result) -> tuple[np.ndarray, np.ndarray]:
    return result.to_arrow()["node"].to_numpy(), result.to_arrow()["score"].to_numpy()


def table(options: argparse.Namespace) -> None:
    header("Graph", "ε", "Paper", *(f"`{method}` (largest error)" for method in METHODS), "`abra` over the paper")
    savings = {}
    for name, (_, _, papers) in GRAPHS.items():
        graph, truth = graph_and_truth(name, options)
        for epsilon, paper in papers.items():
            cells, samples = [], {}
            for method in METHODS:
                result = midpath.betweenness(graph, method=method, epsilon=epsilon, delta=DELTA, seed=1, threads=1)
                (nodes, scores), samples[method] = nodes_and_scores(result), result.summary["samples"]
                cells.append(f"{samples[method]:,} ({np.abs(scores - truth[nodes]).max():.4f})")
            if epsilon == 0.01:
                savings[name] = paper / samples["auto"]
            row(name, epsilon, f"{paper:,}", *cells, f"{samples['abra'] / paper:.2f}")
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
    graph, truth = graph_and_truth("email-Enron", options)
    # The first run loads the kernels.
    _, *results = (midpath.betweenness(graph, top=10, epsilon=0.05, threads=1, seed=seed) for seed in range(6))
    errors = []
    for nodes, scores in map(nodes_and_scores, results):
        assert set(np.argsort(truth)[-10:]) <= set(nodes), "a true top node is missing"
        errors.append(np.abs(scores / truth[nodes] - 1).max())
    ours = statistics.median(result.summary["seconds"]["compute"] for result in results)
    theirs = options.igraph_seconds or igraph_seconds(options.data / "graphs" / "email-Enron.txt.gz")
    header("Midpath, s", "Samples", "Largest relative error", "igraph, s", "Times faster")
    samples = max(result.summary["samples"] for result in results)
    row(f"{ours:.2f}", f"{samples:,}", f"{max(errors):.3f}", f"{theirs:.1f}", against(theirs / ours, 50))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--top", action="store_true", help="needs an idle machine")
    arguments.add_argument("--igraph-seconds", type=float, help="igraph's exact time on email-Enron, if it is known")
    options = arguments.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    (top if options.top else table)(options)


if __name__ == "__main__":
    main()
