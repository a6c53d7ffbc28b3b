"""Closeness against NetworKit's ApproxCloseness and igraph, on one thread, and the searches a road network takes."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import igraph
import networkit
import numpy as np

import midpath
from harness import against, header, parser, row

SOURCES = 512


def edge_ends(graph: midpath.Graph) -> tuple[np.ndarray, np.ndarray]:
    offsets, neighbors, _ = graph.network.forward
    tails = np.repeat(np.arange(graph.nodes), np.diff(offsets))
    return tails[tails < neighbors], neighbors[tails < neighbors].astype(np.int64)


def seconds(action: Callable[[], Any]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def our_seconds(graph: midpath.Graph, **options: Any) -> float:
    midpath.closeness(graph, method="sources", samples=10)  # Loads the kernels.
    runs = [midpath.closeness(graph, threads=1, seed=seed, **options) for seed in range(3)]
    return statistics.median(run.summary["seconds"]["compute"] for run in runs)


def main() -> None:
    graphs = parser(__doc__).parse_args().data / "graphs"
    networkit.setNumberOfThreads(1)
    header("Graph", "Run", "Midpath, s", "Peer, s", "Times faster")
    for name in "ego-Twitter-undirected", "soc-Slashdot0902":
        graph = midpath.read_graph(graphs / f"{name}.txt.gz", directed=False)
        other = networkit.GraphFromCoo(edge_ends(graph), n=graph.nodes)
        ours = our_seconds(graph, method="sources", samples=SOURCES)
        theirs = seconds(networkit.centrality.ApproxCloseness(other, SOURCES).run)
        row(name, f"{SOURCES} sources, ApproxCloseness", f"{ours:.3f}", f"{theirs:.1f}", against(theirs / ours, 50))

    graph = midpath.read_graph(graphs / "email-Enron.txt.gz", directed=False)
    ours = our_seconds(graph, method="exact")
    theirs = seconds(igraph.Graph(graph.nodes, np.column_stack(edge_ends(graph)).tolist()).closeness)
    row("email-Enron", "Exact, igraph", f"{ours:.3f}", f"{theirs:.1f}", against(theirs / ours, 20))

    header("road-NY", "ε", "Seconds", "Searches", "Largest error on 1,000 nodes")
    graph = midpath.read_graph(graphs / "road-NY.pace.gr.xz")
    chosen = np.random.default_rng(1).choice(graph.ids.to_numpy(), 1000, replace=False)
    for measure, epsilon in (midpath.closeness, 0.02), (midpath.harmonic, 0.1):
        result = measure(graph, epsilon=epsilon, threads=1, seed=1)
        exact = measure(graph, nodes=chosen, method="exact").to_pandas().set_index("node")["score"]
        error = (result.to_pandas().set_index("node")["score"][exact.index] / exact - 1).abs().max()
        searches = result.summary["samples"]
        shown = against(searches, 3000, at_most=True, digits=",") if measure is midpath.closeness else f"{searches:,}"
        row(measure.__name__, epsilon, f"{result.summary['seconds']['compute']:.1f}", shown, f"{error:.2%}")


if __name__ == "__main__":
    main()
