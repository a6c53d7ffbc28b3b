"""From the flows in a DAG to scores: which nodes or edges are credited, with how much, and where it is kept."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from midpath.kernels.arrays import Adjacency, Floats, Ints, Nodes
from midpath.kernels.dag import ABSENT, Dag, arc_flow
from midpath.kernels.jit import by_type, step
from midpath.kernels.search import place_in_row
from midpath.kernels.tally import Tally, add


class Credited(NamedTuple):
    """What has a score. With every array empty, that is each node, by its number."""

    # For a subset: each node's score, or ABSENT.
    score_of: Nodes
    # A factor in [0, 1] on each node's samples.
    gain: Floats
    # For edges: the score of an edge is `edge_starts` of its owner plus its place in the owner's row of `rows`.
    # The owner of an arc is its tail. That of an undirected edge is its higher-numbered end, whose row is shorter.
    edge_starts: Ints
    rows: Adjacency
    directed: bool
    # Whether the search ran against the arcs.
    flipped: bool = False


class Ledger(NamedTuple):
    """Each sample's amounts one by one, for rules that need more than sums. The first `size[0]` entries count."""

    samples: Ints
    scores: Ints
    amounts: Floats
    size: Ints


Sink: TypeAlias = Tally | Ledger
_LEDGER_SLACK = 2**16


def new_ledger(scores: int) -> Ledger:
    room = scores + _LEDGER_SLACK
    return Ledger(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room), np.zeros(1, np.int64))


@step
def _to_tally(tally: Tally, sample: int, score: int, amount: float) -> None:
    add(tally, score, amount, amount * amount)


@step
def _to_ledger(ledger: Ledger, sample: int, score: int, amount: float) -> None:
    entry = ledger.size[0]
    ledger.samples[entry], ledger.scores[entry], ledger.amounts[entry] = sample, score, amount
    ledger.size[0] += not amount <= 0


@step
def _tally_is_full(tally: Tally) -> bool:
    return False


@step
def _ledger_is_full(ledger: Ledger) -> bool:
    return bool(ledger.size[0] >= _LEDGER_SLACK)


_record: Callable[[Sink, int, int, float], None] = by_type({Tally: _to_tally, Ledger: _to_ledger})
is_full: Callable[[Sink], bool] = by_type({Tally: _tally_is_full, Ledger: _ledger_is_full})


class Scaling(NamedTuple):
    """A flow counts `base + slope * distance` times, and at most `most` in all.

    Rounding can leave a share a hair above 1, and the bounds need it in [0, 1].
    """

    base: float
    slope: float
    most: float


@step
def credit_flows(sink: Sink, credited: Credited, dag: Dag, size: int, arcs: int, sample: int, scaling: Scaling) -> None:
    """Credit one sample. With a slope, the DAG's distances must have been measured."""
    if len(credited.edge_starts):
        for arc in range(arcs):
            tail, head = dag.tails[arc], dag.heads[arc]
            middle = (dag.distance[tail] + dag.distance[head]) / 2 if scaling.slope else 0.0
            owner, other = dag.nodes[tail], dag.nodes[head]
            if credited.flipped if credited.directed else owner < other:
                owner, other = other, owner
            edge = credited.edge_starts[owner] + place_in_row(credited.rows, owner, other)
            _record(sink, sample, edge, min(arc_flow(dag, arc) * (scaling.base + scaling.slope * middle), scaling.most))
        return
    for slot in range(size):
        node, amount = dag.nodes[slot], dag.flow[slot]
        score = credited.score_of[node] if len(credited.score_of) else node
        if not amount <= 0 and score != ABSENT:
            amount *= scaling.base + scaling.slope * dag.distance[slot] if scaling.slope else scaling.base
            amount = min(amount, scaling.most)
            _record(sink, sample, score, amount * credited.gain[node] if len(credited.gain) else amount)
