"""Centrality of large graphs by sampling, each score with a proven error bound.

The names in `__all__` are the public interface. Everything in the subpackages is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from midpath._errors import InputError, MidpathError
from midpath._version import __version__

if TYPE_CHECKING:
    from midpath.graph.csr import Graph
    from midpath.measures.betweenness import betweenness
    from midpath.measures.closeness import closeness, harmonic
    from midpath.measures.compare import compare
    from midpath.measures.ingest import ingest
    from midpath.measures.percolation import percolation
    from midpath.measures.public import read_graph
    from midpath.measures.rank import rank
    from midpath.measures.ranking.partition import Partition
    from midpath.measures.result import Result
    from midpath.measures.update import DynamicBetweenness, update

__all__ = [
    "DynamicBetweenness",
    "Graph",
    "InputError",
    "MidpathError",
    "Partition",
    "Result",
    "__version__",
    "betweenness",
    "closeness",
    "compare",
    "harmonic",
    "ingest",
    "percolation",
    "rank",
    "read_graph",
    "update",
]

# These load on first use, so that `midpath --help` does not wait for numba, Arrow and Dask.
_HOMES = {
    "DynamicBetweenness": "measures.update",
    "Graph": "graph.csr",
    "Partition": "measures.ranking.partition",
    "Result": "measures.result",
    "betweenness": "measures.betweenness",
    "closeness": "measures.closeness",
    "compare": "measures.compare",
    "harmonic": "measures.closeness",
    "ingest": "measures.ingest",
    "percolation": "measures.percolation",
    "rank": "measures.rank",
    "read_graph": "measures.public",
    "update": "measures.update",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'midpath' has no attribute {name!r}")
    return getattr(importlib.import_module(f"midpath.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
