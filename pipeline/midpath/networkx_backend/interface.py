"""What networkx's dispatcher calls: the functions, the conversions, and which calls are declined."""

import inspect
import math
import numbers
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import networkx as nx

from midpath import _events
from midpath.networkx_backend.convert import BackendGraph, edge_weights
from midpath.networkx_backend.functions import (
    EXTRAS,
    betweenness_centrality,
    closeness_centrality,
    edge_betweenness_centrality,
    harmonic_centrality,
    percolation_centrality,
    states_of,
)

__all__ = [
    "betweenness_centrality",
    "can_run",
    "closeness_centrality",
    "convert_from_nx",
    "convert_to_nx",
    "edge_betweenness_centrality",
    "harmonic_centrality",
    "percolation_centrality",
    "should_run",
]

# Below this product of nodes and edges, networkx is done before the kernels are loaded.
_WORTH_LOADING = 10**6
# No path may be this many times as long as the lightest edge, or adding that edge could get lost in rounding.
_WIDEST_RANGE = 2.0**52
_NETWORKX = tuple(int(part) for part in nx.__version__.replace("rc", ".").split(".")[:2])


def convert_from_nx(graph: Any, **wanted: Any) -> BackendGraph:
    return BackendGraph(graph)


def convert_to_nx(value: Any, *, name: str | None = None) -> Any:
    return value.original if isinstance(value, BackendGraph) else value


def can_run(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool | str:
    """True, or why the result would not be networkx's.

    Under a priority the dispatcher hands a declined call to networkx with these same `kwargs`. networkx would
    refuse the keywords that only Midpath knows, so they are taken out here.
    """
    reason = next(_obstacles(name, _arguments(name, args, kwargs)), None)
    if reason is None:
        return True
    known = inspect.signature(getattr(nx, name)).parameters
    ours = [keyword for keyword in (*EXTRAS, "seed") if keyword in kwargs and keyword not in known]
    if given := [f"{keyword}=" for keyword in ours if kwargs.pop(keyword) is not None]:
        _events.warn(f"Midpath declines {name}: {reason}. If networkx runs it, it ignores {' and '.join(given)}.")
    return reason


def should_run(name: str, args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> bool | str:
    """Asked only where the backend is chosen by priority, and not by name."""
    given = _arguments(name, args, kwargs)
    if given["extras"] or len(given["G"]) * given["G"].number_of_edges() >= _WORTH_LOADING:
        return True
    return "the graph is too small to gain"


def _arguments(name: str, args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> dict[str, Any]:
    bound = inspect.signature(globals()[name]).bind(*args, **kwargs)
    bound.apply_defaults()
    return bound.arguments | {"G": convert_to_nx(bound.arguments["G"])}


def _obstacles(name: str, given: Mapping[str, Any]) -> Iterator[str]:
    graph, weight, k = given["G"], given.get("weight", given.get("distance")), given.get("k")
    if not isinstance(graph, nx.Graph):
        yield "the graph belongs to another backend"
    if callable(weight):
        yield "weights must be an edge attribute, not a function"
    elif weight is not None:
        yield from _weight_obstacles(edge_weights(graph, weight), len(graph))
    if k is not None and _NETWORKX < (3, 6):
        yield "k is scaled as in networkx 3.6, and this one is older"
    if k == 0 < len(graph):
        yield "k must be at least 1"
    if given["extras"].get("epsilon") is not None and (
        k is not None or given.get("endpoints") or given.get("sources") is not None or not given.get("wf_improved", 1)
    ):
        yield "epsilon does not go with k, endpoints, sources or wf_improved=False"
    if name == "edge_betweenness_centrality" and any(edge in graph for edge in graph.edges()):
        yield "a node equals an edge, and networkx mixes their scores"
    if name == "percolation_centrality":
        yield from _state_obstacles(states_of(graph, given["attribute"], given["states"]), graph)


def _are_plain(values: Collection[Any]) -> bool:
    """Whether all are finite and add as doubles do, which fractions, decimals and short floats do not."""
    kinds = set(map(type, values))
    return all(issubclass(kind, float | numbers.Integral) for kind in kinds) and all(abs(x) < 1e300 for x in values)


def _weight_obstacles(weights: list[Any], nodes: int) -> Iterator[str]:
    if not _are_plain(weights) or min(weights, default=1) <= 0:
        yield "weights must be positive and finite, and be ints or floats"
    elif weights:
        longest = min(math.fsum(weights), float(max(weights)) * nodes)
        if longest >= _WIDEST_RANGE * min(*weights, math.inf if all(isinstance(x, float) for x in weights) else 1):
            yield "the weights span too wide a range to be added as doubles"


def _state_obstacles(states: Any, graph: Any) -> Iterator[str]:
    if not isinstance(states, Mapping) or len(states) != len(graph) or not all(node in states for node in graph):
        yield "states must be a mapping with the graph's nodes as its keys"
    elif not _are_plain(states.values()) or min(states.values(), default=0) < 0:
        yield "states must be finite and at least 0, and be ints or floats"
    elif states and (len(graph) == 2 or sum(states.values()) == max(states.values())):
        yield "networkx divides by zero without three nodes, two of them with a state above 0"
