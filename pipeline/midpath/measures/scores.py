"""A measure's answer, and the table that the user gets from it."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from midpath.bounds.top import TIE_TOLERANCE
from midpath.graph.buffers import to_arrow
from midpath.graph.csr import Graph
from midpath.kernels.arrays import Floats, Nodes


class Scores(NamedTuple):
    """A measure's answer, on the scale the user asked for: for `nodes` or, without them, by node number.

    With `targets` the scores are those of edges. `in_top` says which rows are sure to be in the top asked for.
    """

    method: str
    guarantee: Literal["absolute", "relative", "exact", "none"]
    achieved_epsilon: float | None
    score: Floats
    lower: Floats | None
    upper: Floats | None
    nodes: NDArray[np.integer] | None = None
    targets: Nodes | None = None
    in_top: NDArray[np.bool_] | None = None
    # Whether the bounds hold always, and not only with probability 1 − δ.
    infallible: bool = False
    # A second table, and what the method adds to the summary.
    pairs: pa.Table | None = None
    details: Mapping[str, Any] = {}


def relative_error(score: Floats, lower: Floats, upper: Floats) -> float:
    """The most by which a score may differ from the truth, as a part of it. Only an exact score may be 0."""
    unsure = lower < upper
    return float(np.maximum(score[unsure] / lower[unsure] - 1, 1 - score[unsure] / upper[unsure]).max(initial=0))


def ranked_table(graph: Graph, scores: Scores) -> pa.Table:
    """Best first. Tied rows share the best of their ranks."""
    order = np.argsort(-scores.score, kind="stable")
    score = scores.score[order]
    starts_tie = np.ones(len(score), bool)
    starts_tie[1:] = score[1:] < score[:-1] * (1 - TIE_TOLERANCE)

    ids = graph.ids.take(to_arrow(order if scores.nodes is None else scores.nodes[order]))
    columns = (
        {"node": ids} if scores.targets is None else _ends(graph, ids, graph.ids.take(to_arrow(scores.targets[order])))
    )
    columns["score"] = to_arrow(score)
    for name, end in ("lower", scores.lower), ("upper", scores.upper):
        columns[name] = pa.nulls(len(score), pa.float64()) if end is None else to_arrow(end[order])
    columns["rank"] = to_arrow(np.maximum.accumulate(np.arange(1, len(score) + 1) * starts_tie))
    if scores.in_top is not None:
        columns["certain"] = to_arrow(scores.in_top[order].view(np.uint8)).cast(pa.bool_())
    return pa.Table.from_arrays(list(columns.values()), names=list(columns))


def _ends(graph: Graph, sources: pa.Array, targets: pa.Array) -> dict[str, pa.Array]:
    """An undirected edge has the smaller id first."""
    if not graph.directed:
        import pyarrow.compute as pc

        in_order = pc.less(sources, targets)
        sources, targets = pc.if_else(in_order, sources, targets), pc.if_else(in_order, targets, sources)
    return {"source": sources, "target": targets}
