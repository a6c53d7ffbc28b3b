"""Batches of 1, 100 and 10,000 changes against starting over, and against NetworKit's DynApproxBetweenness.

sx-mathoverflow is undirected, and gains its last edges in time order. The generated graph has no times: it gains random
edges of its own, and also takes mixed batches, half of which remove edges. NetworKit is given the additions only.
"""

import argparse
import statistics
import subprocess
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import midpath
from harness import HERE, against, generated, header, parser, row

DELTA = 0.1
# The size of a batch, and how many of them follow each other.
BATCHES = {1: 3, 100: 3, 10_000: 1}
HELD_BACK = sum(size * count for size, count in BATCHES.items())


def distinct(edges: np.ndarray) -> np.ndarray:
    """Each undirected edge where it first appears, and no loops."""
    edges = np.sort(edges[edges[:, 0] != edges[:, 1]], axis=1).astype(np.int64)
    return edges[np.sort(np.unique(edges[:, 0] << 32 | edges[:, 1], return_index=True)[1])]


def in_time_order(options: argparse.Namespace) -> np.ndarray:
    rows = np.loadtxt(options.data / "graphs" / "sx-mathoverflow.txt.gz", np.int64)
    return distinct(rows[np.argsort(rows[:, 2], kind="stable"), :2])


def in_random_order(options: argparse.Namespace) -> np.ndarray:
    path = generated(options.work, f"powerlaw-{options.edges}.parquet", options.edges // 10, options.edges)
    edges = distinct(np.column_stack([column.to_numpy() for column in pq.read_table(path).columns[:2]]))
    return edges[np.random.default_rng(1).permutation(len(edges))]


def table_of(added: np.ndarray, removed: np.ndarray | None = None) -> pa.Table:
    if removed is None:
        return pa.table({"source": added[:, 0], "target": added[:, 1]})
    ops = pa.array(["add"] * len(added) + ["remove"] * len(removed))
    return table_of(np.vstack([added, removed])).append_column("op", ops)


def batches(edges: np.ndarray) -> Iterator[tuple[int, list[np.ndarray]]]:
    start = len(edges) - HELD_BACK
    for size, count in BATCHES.items():
        yield size, np.split(edges[start : start + size * count], count)
        start += size * count


def seconds(summaries: list[dict]) -> float:
    """An update's time includes reading its batch, and a first run's does not include reading the graph."""
    parts = ["compute", "load"] if summaries[0]["generation"] else ["compute"]
    return statistics.median(sum(summary["seconds"][part] for part in parts) for summary in summaries)


def ours(edges: np.ndarray, epsilon: float, *, mixed: bool = False) -> tuple[float, dict[str, list[dict]]]:
    """The compute time of starting over, and the summaries of the batches by their kind."""
    first = edges[:-HELD_BACK]
    live = midpath.DynamicBetweenness(table_of(first), epsilon=epsilon, delta=DELTA, seed=1, threads=1)
    over, summaries = seconds([live.result.summary]), {}
    for size, parts in batches(edges):
        summaries[f"{size:,} added"] = [live.update(table_of(part, part[:0])).summary for part in parts]
        if mixed and size == 100:
            # Each removes 50 edges and brings back the 50 that the one before removed.
            parts = [first[:0], *np.split(first[:200], 4)]
            swaps = [live.update(table_of(*pair)).summary for pair in pairwise(parts)]
            summaries["100 mixed"] = swaps[1:]
    return over, summaries


def theirs(edges: np.ndarray, epsilon: float, work: Path, limit: float) -> list[float]:
    """The seconds of NetworKit's first run and of each batch, as far as it got in time."""
    parts = [edges[:-HELD_BACK], *(part for _, some in batches(edges) for part in some)]
    paths = [work / f"updates-{number}.npy" for number in range(len(parts))]
    for path, part in zip(paths, parts, strict=True):
        np.save(path, part)
    command = [sys.executable, HERE / "dyn_approx.py", paths[0], epsilon, DELTA, *paths[1:]]
    try:
        printed = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, timeout=limit, check=True).stdout
    except subprocess.TimeoutExpired as late:
        printed = late.stdout or b""
    for path in paths:
        path.unlink()
    return list(map(float, printed.split()))


def against_starting_over(name: str, edges: np.ndarray, epsilon: float) -> None:
    over, summaries = ours(edges, epsilon, mixed=True)
    for kind, runs in summaries.items():
        redone = (
            "started over" if any(run["started_over"] for run in runs) else max(run["pairs_redone"] for run in runs)
        )
        slowest = max(seconds([run]) for run in runs)
        part = against(slowest / over, 0.2 if kind.startswith("100 ") else 1.3, at_most=True, digits=".2f")
        row(name, kind, f"{runs[-1]['samples']:,}", redone, f"{seconds(runs):.3f}", f"{over:.2f}", part)


def against_networkit(name: str, edges: np.ndarray, epsilon: float, options: argparse.Namespace) -> None:
    (over, summaries), times = ours(edges, epsilon), theirs(edges, epsilon, options.work, options.limit)
    steps = [("first run", over, 1), *((kind, seconds(runs), len(runs)) for kind, runs in summaries.items())]
    for kind, own, count in steps:
        other, times = times[:count], times[count:]
        cells = (
            [f"{statistics.median(other):.3f}", f"{statistics.median(other) / own:.1f}"]
            if other
            else ["out of time", ""]
        )
        row(name, epsilon, kind, f"{own:.3f}", *cells)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--epsilon", type=float, default=0.001)
    arguments.add_argument("--edges", type=int, default=10_000_000, help="of the generated graph")
    arguments.add_argument("--limit", type=float, default=120, help="NetworKit's seconds for each graph; 0 skips it")
    options = arguments.parse_args()
    # NetworKit keeps a whole search for each sample, so its ε is set by time and memory.
    graphs = {"sx-mathoverflow": (in_time_order(options), 0.2), "generated": (in_random_order(options), 0.5)}
    ours(graphs["sx-mathoverflow"][0], 0.01, mixed=True)  # Load the kernels.

    header("Graph", "Batch", "Pairs", "Most redone", "Median, s", "Starting over, s", "Slowest over starting over")
    for name, (edges, _) in graphs.items():
        against_starting_over(name, edges, options.epsilon)
    if options.limit:
        header("Graph", "ε", "Step", "Midpath, s", "NetworKit, s", "Times faster")
        for name, (edges, epsilon) in graphs.items():
            against_networkit(name, edges, epsilon, options)


if __name__ == "__main__":
    main()
