"""The measures. Each is a command, a `measure` in job files, and the public function of the same name."""

from typing import NamedTuple

from midpath._options import BetweennessOptions, RunOptions


class Measure(NamedTuple):
    options: type[RunOptions]
    help: str


MEASURES = {
    "betweenness": Measure(BetweennessOptions, "Score nodes by the shortest paths that pass through them."),
}
