"""The lengths on which shortest paths are counted: whole numbers, so that two routes tie only if they are equal.

A search that allowed for rounding would apply its tolerance to whichever part of a route it held, and different
methods would count different paths. So ties are settled here, once for the graph. Sums of whole numbers are exact
below 2^53, and a longer route, exact or not, loses against every shortest path.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from midpath._errors import InputError
from midpath.graph.buffers import read_only, to_numpy
from midpath.graph.diameter import distance_bound
from midpath.graph.grid import MOST_STEPS, fit_grid
from midpath.graph.lengths import EXACT_BELOW, blocks, common_decimals, scaled
from midpath.graph.parts import is_directed, is_weighted
from midpath.kernels.arrays import Adjacency, Floats, Ints, Network

# The longest shortest path is not searched for if a plain bound on it is at most this many of the lightest edges.
_FINE_ENOUGH = 2.0**16
# Rounding can decide between edges that are fewer steps long than this.
_FEWEST_STEPS = 2.0**10


class WholeLengths(NamedTuple):
    """A network with whole-number lengths, and the step of the grid, in the user's units, if weights were rounded."""

    network: Network
    step: float | None = None


def whole_lengths(network: Network, decimals: int, ids: pa.Array) -> WholeLengths:
    """This depends on the edges, their weights and the ids, and not on how the nodes are numbered."""
    if not is_weighted(network):
        return WholeLengths(network)
    most_edges = int(np.count_nonzero(np.diff(network.forward.offsets)))
    is_rescalable = not network.exact_below and network.forward.lengths.max() < MOST_STEPS
    if is_rescalable and (places := common_decimals(network.forward.lengths)) is not None:
        # An update has removed the last weight that was no short decimal.
        network, decimals = _mapped(network, partial(scaled, decimals=places)), places

    @cache
    def by_id() -> Ints:
        import pyarrow.compute as pc

        return to_numpy(pc.sort_indices(ids)).astype(np.int64)

    longest = _longest(network, most_edges, by_id)
    if network.exact_below and longest < EXACT_BELOW:
        return WholeLengths(network)
    if narrower := _without_marker(network, most_edges, longest):
        network, longest = narrower, _longest(narrower, most_edges, by_id)
        if network.exact_below and longest < EXACT_BELOW:
            return WholeLengths(network)

    weights = network.forward.lengths / 10**decimals if decimals else network.forward.lengths
    grid = fit_grid(weights, longest / 10**decimals)
    rounded = _mapped(network, lambda lengths: grid.lengths(lengths / 10**decimals))
    if not grid.is_exact:
        _check_resolution(rounded.forward, grid.step)
    return WholeLengths(rounded, None if grid.is_exact else grid.step)


def _longest(network: Network, most_edges: int, by_id: Callable[[], Ints]) -> float:
    """An upper bound on the length of a shortest path, which is tight only where that matters."""
    lengths = network.forward.lengths
    plain = most_edges * float(lengths.max())
    is_enough = plain < EXACT_BELOW if network.exact_below else plain <= _FINE_ENOUGH * float(lengths.min())
    return plain if is_enough else min(plain, distance_bound(network, by_id()))


def _without_marker(network: Network, most_edges: int, longest: float) -> Network | None:
    """The same shortest paths in a narrower range, if the heaviest weight is a marker such as 1e300 for "closed".

    A weight above any route of lighter edges is used as seldom as can be, however far above it is.
    """
    lengths = network.forward.lengths
    marker = float(lengths.max())
    lighter = max(float(block.max(initial=0, where=block < marker)) for block in blocks(lengths))
    if marker > longest or not 0 < 4 * most_edges * lighter < marker:
        return None
    smaller = math.ldexp(1.0, math.frexp(most_edges * lighter)[1] + 1)
    return _mapped(network, lambda block: np.minimum(block, smaller), is_whole=bool(network.exact_below))


def _mapped(network: Network, function: Callable[[Floats], Floats], *, is_whole: bool = True) -> Network:
    def mapped(rows: Adjacency) -> Adjacency:
        lengths = np.empty(len(rows.lengths))
        for old, new in zip(blocks(rows.lengths), blocks(lengths), strict=True):
            new[:] = function(old)
        return rows._replace(lengths=read_only(lengths))

    forward = mapped(network.forward)
    # No stored graph has this `exact_below`, so a checkpoint cannot mix sums of these lengths with those of others.
    return Network(forward, mapped(network.backward) if is_directed(network) else forward, MOST_STEPS * is_whole)


def _check_resolution(rows: Adjacency, step: float) -> None:
    """Refuse a graph in which a route may choose between edges that are so short that the rounding would decide."""
    owners = np.searchsorted(rows.offsets, np.flatnonzero(rows.lengths < _FEWEST_STEPS), side="right")
    if (np.diff(owners) == 0).any():
        raise InputError(
            "Some weights are below a trillionth of the longest route, so detours over them cannot be told from ties. "
            f"Raise them with --min-weight {10.0 ** math.ceil(math.log10(max(step, 1e-320) * _FEWEST_STEPS * 2)):g}, "
            "or leave out the heaviest edges if they stand for no edge at all."
        )
