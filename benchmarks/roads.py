"""Road networks: Midpath, with building its hierarchy, beside NetworKit's KADABRA. Run it on an idle machine.

KADABRA would take hours at the ε wanted, so it runs at a coarser one. Its time is then scaled by the square of the
ratio of the two, as its samples grow where scores are as large as on roads. `--peer-epsilon 0.005` runs it in full.
"""

import lzma
import sys
from pathlib import Path

from harness import HERE, against, header, midpath, parser, row, timed

DELTA, EPSILON = 0.1, 0.005
PEER_EPSILON = {"road-NY": 0.02, "road-FLA": 0.04}


def edge_list(name: str, data: Path, work: Path) -> Path:
    with lzma.open(data / "graphs" / f"{name}.pace.gr.xz", "rt") as lines, (work / f"{name}.txt").open("w") as plain:
        for line in lines:
            if line[0].isdigit():
                print(*(int(node) - 1 for node in line.split()), sep="\t", file=plain)
    return work / f"{name}.txt"


def ours(name: str, edges: Path, epsilon: float, threads: int) -> float:
    settings = ["--epsilon", epsilon, "--delta", DELTA, "--threads", threads, "--seed", 1]
    run = midpath("betweenness", edges, *settings, "--json")
    seconds = run.report["seconds"]["compute"]
    tool = f"Midpath ({run.report['method']})"
    row(name, epsilon, tool, threads, f"{seconds:.1f}", f"{run.report['samples']:,}", f"{run.mebibytes:.0f}")
    return seconds


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--graphs", nargs="+", choices=PEER_EPSILON, default=list(PEER_EPSILON))
    arguments.add_argument("--peer-epsilon", type=float)
    options = arguments.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    midpath("betweenness", options.data / "graphs" / "rome99.gr", "--method", "hierarchy")  # Fills the kernel cache.

    header("Graph", "ε", "Tool", "Threads", "Compute, s", "Samples", "Peak MiB")
    ratios = []
    for name in options.graphs:
        edges, coarse = edge_list(name, options.data, options.work), options.peer_epsilon or PEER_EPSILON[name]
        seconds = ours(name, edges, EPSILON, 1)
        peer = timed(sys.executable, HERE / "kadabra.py", edges, coarse, DELTA, 1, options.work / "theirs.npy")
        theirs = peer.report["seconds"]["compute"]
        row(name, coarse, "KADABRA", 1, f"{theirs:.1f}", f"{peer.report['samples']:,}", f"{peer.mebibytes:.0f}")
        scaled, per_sample = theirs * (coarse / EPSILON) ** 2, theirs / peer.report["samples"]
        ratios.append((name, f"{1000 * per_sample:.1f}", f"{scaled:,.0f}", against(scaled / seconds, 30, digits=".0f")))
        if name == "road-NY":
            ours(name, edges, 0.001, 2)
    header("Graph", "KADABRA, ms a sample", f"KADABRA scaled to ε = {EPSILON}, s", "Times faster")
    for cells in ratios:
        row(*cells)


if __name__ == "__main__":
    main()
