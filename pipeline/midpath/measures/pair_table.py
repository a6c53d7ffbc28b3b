"""The second table of `compare`: a row per ordered pair of nodes."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from midpath.kernels.arrays import Floats


class Bounded(NamedTuple):
    """Estimates and their intervals. NaN stands for none."""

    value: Floats
    lower: Floats
    upper: Floats

    def moved_to(self, estimates: Floats) -> "Bounded":
        """Other estimates of the same numbers, each brought into its interval, which can only bring it nearer."""
        inside = np.fmin(np.fmax(estimates, self.lower), self.upper)
        return self._replace(value=np.where(np.isnan(estimates), np.nan, inside))


def ratios_of(scores: Bounded) -> Bounded:
    """At [i, j], score i over score j. These intervals hold whenever the scores' do, so they cost no δ."""

    def over(above: Floats, below: Floats) -> Floats:
        return above[:, None] / np.where(below > 0, below, np.nan)

    lower = over(scores.lower, scores.upper)
    lower[np.outer(scores.value == 0, scores.value == 0)] = np.nan
    return Bounded(over(scores.value, scores.value), lower, over(scores.upper, scores.lower))


def pair_table(ids: pa.Array, scores: Bounded, ratios: Bounded, relative: Bounded) -> pa.Table:
    """The rows follow the order of the scores, by `node` and then by `versus`."""
    order = np.argsort(-scores.value, kind="stable")
    node, versus = (order[places] for places in np.nonzero(~np.eye(len(order), dtype=bool)))
    columns = {"node": ids.take(node), "versus": ids.take(versus)}
    for name, bounded in ("ratio", ratios), ("relative", relative):
        for suffix, values in zip(("", "_lower", "_upper"), bounded, strict=True):
            columns[name + suffix] = pa.array(values[node, versus], mask=np.isnan(values[node, versus]))
    undefined = np.isnan(ratios.value)
    reasons = [_reason(scores, i, j) if undefined[i, j] else None for i, j in zip(node, versus, strict=True)]
    return pa.table(columns | {"reason": pa.array(reasons, pa.string())})


def _reason(scores: Bounded, node: int, versus: int) -> str:
    """Why a ratio has no value. A score that is proved to be 0 is told from one that the samples left at 0."""
    if scores.value[versus]:
        return "0/0: the chain did not visit each node from a source that depends on both"
    if scores.value[node]:
        return "x/0: no sampled source depends on versus" if scores.upper[versus] else "x/0: versus has betweenness 0"
    if scores.upper[node] or scores.upper[versus]:
        return "0/0: no sampled source depends on either node"
    return "0/0: both nodes have betweenness 0"
