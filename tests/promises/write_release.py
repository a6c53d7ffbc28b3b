"""Save what a release writes and offers, for the tests beside this file.

Run it once, with the release installed, and never change what it wrote:

    python tests/promises/write_release.py tests/data/release-VERSION

It uses the public interface alone, so that it runs with any release.
"""

import json
import logging
import math
import random
import sys
from contextlib import chdir, contextmanager, suppress
from pathlib import Path

import surface

import midpath
from midpath.cli.main import run

READING = {
    "plain": {},
    "directed": {"directed": True},
    "decimal": {"directed": True, "weight": "w"},
    "real": {"weight": "w"},
    "rotated": {"weight": "w"},
}
# By name: the measure, the graph and the options of a run that is saved both whole and half finished.
RUNS = {
    "pairs": ("betweenness", "plain", {"method": "pairs", "epsilon": 0.004}),
    "edges": ("betweenness", "directed", {"method": "pairs", "epsilon": 0.004, "edges": True}),
    "hierarchy": ("betweenness", "decimal", {"method": "hierarchy", "epsilon": 0.004}),
    "real": ("betweenness", "real", {"method": "pairs", "epsilon": 0.004}),
    "percolation": ("percolation", "decimal", {"method": "pairs", "epsilon": 0.004, "states": "states.csv"}),
    "closeness": ("closeness", "real", {"method": "sources", "epsilon": 0.005}),
    "harmonic": ("harmonic", "decimal", {"method": "sources", "epsilon": 0.02}),
    "rank": ("rank", "plain", {"method": "split", "epsilon": 0.004}),
}
JOB = """output = "{name}"
checkpoint = "{name}-checkpoints"

[graph]
path = "decimal.csv"
directed = true
weight = "w"

[[measures]]
measure = "closeness"
file = "closeness.csv"
method = "exact"

[[measures]]
measure = "betweenness"
file = "betweenness.parquet"
method = "pairs"
epsilon = 0.004
seed = 5
"""


def write_table(name, header, rows):
    Path(name).write_text("".join(",".join(map(str, row)) + "\n" for row in [header.split(","), *rows]))


def write_inputs():
    draw = random.Random(1)
    edges = sorted({(node, draw.randrange(node)) for node in range(1, 40) for _ in range(2)})
    names = [f"Zürich {node}" if node % 7 == 0 else f"n{node}" for node in range(40)]
    arcs = [(names[u], names[v]) for u, v in edges] + [(names[v], names[u]) for u, v in edges[::2]]
    write_table("plain.csv", "source,target", edges)
    write_table("directed.csv", "source,target", arcs)
    write_table("decimal.csv", "source,target,w", [(*arc, draw.randint(1, 9) / 10) for arc in arcs])
    write_table("real.csv", "source,target,w", [(*edge, 1 + draw.random()) for edge in edges])
    write_table("states.csv", "node,state", [(name, draw.randint(0, 4) / 4) for name in names])

    def corner(node):
        row, column = divmod(node, 6)
        return 13.4 + 0.001 * (0.8 * column - 0.6 * row), 52.5 + 0.001 * (0.6 * column + 0.8 * row)

    streets = [(node, node + 1) for node in range(36) if node % 6 < 5] + [(node, node + 6) for node in range(30)]
    write_table("rotated.csv", "source,target,w", [(u, v, math.dist(corner(u), corner(v))) for u, v in streets])


@contextmanager
def interrupted():
    """Press Ctrl-C in the block when the first round after the pilot has ended."""

    def press(record):
        if hasattr(record, "round") and record.round.phase == "sampling":
            raise KeyboardInterrupt
        return True

    log = logging.getLogger("midpath")
    log.addFilter(press)
    log.setLevel(logging.DEBUG)
    with suppress(KeyboardInterrupt):
        yield
    log.removeFilter(press)


def write_all():
    write_inputs()
    Path("surface.json").write_text(json.dumps(surface.listed(), indent=1) + "\n")
    Path("runs.json").write_text(json.dumps({"reading": READING, "runs": RUNS}, indent=1) + "\n")
    for graph, reading in READING.items():
        midpath.ingest(f"{graph}.csv", f"store-{graph}", **reading)
    for graph in "directed", "decimal", "real", "rotated":
        midpath.betweenness(f"{graph}.csv", keep=f"state-{graph}", epsilon=0.03, seed=5, **READING[graph])
    for name, (measure, graph, options) in RUNS.items():
        options = {"seed": 5, **options, **READING[graph]}
        getattr(midpath, measure)(f"{graph}.csv", **options).write(f"result-{name}.parquet")
        with interrupted():
            getattr(midpath, measure)(f"{graph}.csv", checkpoint=f"checkpoint-{name}", **options)
    for name in "finished", "unfinished":
        Path(f"{name}.toml").write_text(JOB.format(name=name))
    assert run(["run", "finished.toml"]) == 0
    with interrupted():
        assert run(["run", "unfinished.toml", "--log-format", "json"]) == 1


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    with chdir(sys.argv[1]):
        write_all()
