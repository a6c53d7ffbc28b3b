"""How well random subsets of email-Enron are ranked, beside NetworKit's KADABRA. One thread each."""

import time

import networkit
import numpy as np
import pyarrow.parquet as pq
from scipy import stats

import midpath
from closeness import edge_ends
from harness import against, header, parser, row

DELTA, SIZE = 0.01, 100
MIN_CORRELATION = {0.05: 0.88, 0.01: 0.96}


def spearman(pairs: list[tuple[np.ndarray, np.ndarray]]) -> float:
    """The mean correlation, which is 0 where all estimates are equal."""
    return float(np.mean([stats.spearmanr(ours, truth).statistic if np.ptp(ours) else 0 for ours, truth in pairs]))


def quality(estimates: list[np.ndarray], truths: list[np.ndarray]) -> tuple[float, str, str]:
    """The correlation; that without the true zeros, whose ties flatter it; and the mean number of false zeros."""
    pairs = list(zip(estimates, truths, strict=True))
    positive = [(ours[truth > 0], truth[truth > 0]) for ours, truth in pairs]
    return spearman(pairs), f"{spearman(positive):.3f}", f"{np.mean([np.sum(ours == 0) for ours, _ in positive]):g}"


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--methods", nargs="+", default=["auto", "saphyra"])
    arguments.add_argument("--subsets", type=int, default=100)
    given = arguments.parse_args()
    data = given.data
    graph = midpath.read_graph(data / "graphs" / "email-Enron.txt.gz", directed=False)
    ids = graph.ids.to_numpy()
    truth = pq.read_table(data / "exact" / "email-Enron.parquet").to_pandas().set_index("node")["betweenness"]
    rng = np.random.default_rng(1)
    subsets = [rng.choice(graph.nodes, SIZE, replace=False) for _ in range(given.subsets)]
    truths = [truth[ids[subset]].to_numpy() for subset in subsets]
    networkit.setNumberOfThreads(1)
    networkit.setSeed(1, True)
    other = networkit.GraphFromCoo(edge_ends(graph), n=graph.nodes)

    header("ε", "Method", "Spearman", "Among positive scores", "False zeros of 100", "Seconds")
    for epsilon, least in MIN_CORRELATION.items():
        for method in given.methods:
            options = {"method": method, "epsilon": epsilon, "delta": DELTA, "threads": 1}
            results = [midpath.rank(graph, nodes=ids[subset], seed=k, **options) for k, subset in enumerate(subsets)]
            scores = [result.to_pandas().set_index("node")["score"] for result in results]
            correlation, *cells = quality(
                [s[ids[subset]].to_numpy() for s, subset in zip(scores, subsets, strict=True)], truths
            )
            seconds = np.median([result.summary["seconds"]["compute"] for result in results])
            row(epsilon, method, against(correlation, least, digits=".3f"), *cells, f"{seconds:.3f}")
        # One run scores every node, and so serves all subsets.
        began = time.perf_counter()
        kadabra = networkit.centrality.KadabraBetweenness(other, epsilon, DELTA)
        kadabra.run()
        seconds, scores = time.perf_counter() - began, np.array(kadabra.scores())
        correlation, *cells = quality([scores[subset] for subset in subsets], truths)
        row(epsilon, "KADABRA", f"{correlation:.3f}", *cells, f"{seconds:.3f}")


if __name__ == "__main__":
    main()
