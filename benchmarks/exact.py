"""Exact betweenness beside igraph and rustworkx, each on one thread. Run it on an idle machine."""

import statistics
import time
from collections.abc import Callable

import igraph
import numpy as np
import rustworkx

import midpath
from harness import against, header, parser, row

CASES = {"email-Enron.txt.gz": None, "rome99.gr": "weight"}


def clocked(compute: Callable[[], object]) -> tuple[float, object]:
    began = time.perf_counter()
    answer = compute()
    return time.perf_counter() - began, answer


def compare(graph: midpath.Graph, name: str, repeats: int) -> None:
    rows = graph.network.forward
    tails = np.repeat(np.arange(graph.nodes), np.diff(rows.offsets))
    once = graph.directed | (tails < rows.neighbors)
    ends = np.column_stack([tails, rows.neighbors])[once]
    weights = rows.lengths[once].tolist() if graph.weighted else None
    theirs = igraph.Graph(n=graph.nodes, edges=ends, directed=graph.directed)
    tools = {
        "Midpath": lambda: midpath.betweenness(graph, method="exact", scale="raw", threads=1),
        "igraph": lambda: theirs.betweenness(weights=weights),
    }
    if not graph.weighted:  # rustworkx takes no weights.
        other = rustworkx.PyGraph()
        other.extend_from_edge_list(list(map(tuple, ends.tolist())))
        tools["rustworkx"] = lambda: rustworkx.betweenness_centrality(other, parallel_threshold=graph.nodes + 1)

    rounds = [{tool: clocked(compute) for tool, compute in tools.items()} for _ in range(repeats)]
    seconds = {tool: statistics.median(runs[tool][0] for runs in rounds) for tool in tools}
    scores = rounds[0]["Midpath"][1].to_arrow()["score"].to_numpy()
    np.testing.assert_allclose(scores[::-1], np.sort(rounds[0]["igraph"][1]), rtol=1e-9)
    times = (f"{seconds[tool]:.2f}" if tool in seconds else "" for tool in ("Midpath", "igraph", "rustworkx"))
    row(name, *times, against(min(seconds[tool] for tool in list(tools)[1:]) / seconds["Midpath"], 2))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--graphs", nargs="+", choices=CASES, default=list(CASES))
    options = arguments.parse_args()
    for weight in None, "weight":  # Loads the kernels.
        rome = midpath.read_graph(options.data / "graphs" / "rome99.gr", weight=weight, directed=bool(weight))
        midpath.betweenness(rome, method="exact")
    header("Graph", "Midpath, s", "igraph, s", "rustworkx, s", "Times faster than the faster")
    for name in options.graphs:
        graph = midpath.read_graph(options.data / "graphs" / name, weight=CASES[name])
        compare(graph, name.split(".")[0], 5 if graph.edges < 10**5 else 1)


if __name__ == "__main__":
    main()
