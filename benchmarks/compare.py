"""The Metropolis-Hastings chain against its own uniform proposals, at equal numbers of searches."""

import itertools
import statistics

import networkx as nx
import numpy as np

import midpath
from harness import header, parser, row


def by_node(result: midpath.Result) -> dict[int, float]:
    return {entry["node"]: entry["score"] for entry in result.to_arrow().to_pylist()}


def errors(results: list[midpath.Result], truth: dict[int, float]) -> tuple[str, str]:
    """The root mean square error: relative for the scores, and of the logarithm for the ratios that have one."""
    scores = [score / truth[node] - 1 for result in results for node, score in by_node(result).items()]
    pairs = [pair for result in results if result.pairs for pair in result.pairs.to_pylist()]
    logs = [np.log(pair["ratio"] * truth[pair["versus"]] / truth[pair["node"]]) for pair in pairs if pair["ratio"]]
    ratios = f"{np.sqrt(np.mean(np.square(logs))):.1%}" if logs else ""
    missing = f" ({1 - len(logs) / len(pairs):.0%} null or 0)" if len(logs) < len(pairs) else ""
    return f"{np.sqrt(np.mean(np.square(scores))):.1%}", ratios + missing


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--samples", type=int, default=1000)
    arguments.add_argument("--seeds", type=int, default=20)
    options = arguments.parse_args()
    graphs = {"karate": nx.karate_club_graph(), "wiki-Vote": options.data / "graphs" / "wiki-Vote.txt.gz"}
    header("Graph", "Ranks", "Scores: sources", "Scores: mh", "Ratios: sources", "Ratios: mh", "Accepted", "ESS")
    for name, source in graphs.items():
        graph = midpath.read_graph(source)
        truth = by_node(midpath.betweenness(graph, method="exact", threads=1))
        for ranks in [1], [1, 2, 3, 4, 5], [1, 10, 20] if name == "karate" else [1, 10, 100]:
            nodes = [list(truth)[rank - 1] for rank in ranks]
            runs = {
                method: [
                    midpath.compare(graph, nodes=nodes, method=method, samples=options.samples, seed=seed, threads=1)
                    for seed in range(options.seeds)
                ]
                for method in ("sources", "mh")
            }
            rate, size = (
                statistics.mean(result.summary[key] for result in runs["mh"])
                for key in ("acceptance_rate", "effective_sample_size")
            )
            cells = itertools.chain(*zip(*(errors(results, truth) for results in runs.values()), strict=True))
            row(name, ", ".join(map(str, ranks)), *cells, f"{rate:.0%}", f"{size:.0f}")


if __name__ == "__main__":
    main()
