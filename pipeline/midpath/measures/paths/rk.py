"""Riondato and Kornaropoulos, "Fast approximation of betweenness centrality through sampling".

One uniform shortest path a pair, and a number of pairs that is fixed by the most scores that one path can touch.
"""

from dataclasses import replace

import numpy as np

from midpath import _events
from midpath.bounds import fixed
from midpath.bounds.pilot import Goal
from midpath.bounds.rule import FixedSize
from midpath.engine.loop import Loop
from midpath.graph.diameter import vertex_diameter_bound
from midpath.kernels.shares import Share
from midpath.measures.paths.problem import Estimate, Problem


def rk(loop: Loop, problem: Problem, goal: Goal) -> Estimate:
    paths = replace(problem.pairs, share=Share.ONE_PATH)
    varying = int(np.count_nonzero(paths.can_be_positive()))
    dimension = fixed.dimension(varying)
    if varying > 1:
        most_on_a_path = vertex_diameter_bound(paths.network) - (1 if len(paths.credited.edge_starts) else 2)
        dimension = min(dimension, fixed.dimension(most_on_a_path))
    if not fixed.is_proved(dimension, varying):
        _events.note(
            f"The error bound of rk rests on the constant c = {fixed.CONSTANT}, which is an experimental estimate. "
            "That of --method auto is proved."
        )
    # With a budget alone, asking for more than it has lets the loop say that it ended the run.
    size = (
        int(goal.most_samples) + 1
        if goal.epsilon is None
        else fixed.size_for(goal.epsilon / goal.scale, dimension, goal.delta)
    )
    sums = loop.run("sampling" + problem.tag, paths, FixedSize(size))
    half_width = goal.scale * fixed.error_at(sums.count, dimension, goal.delta)
    return Estimate("rk", sums.dense()[:, 0] / max(sums.count, 1) * goal.scale, np.full(sums.scores, half_width))
