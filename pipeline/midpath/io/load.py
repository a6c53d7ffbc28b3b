"""From whatever the user names to a graph."""

import os
from dataclasses import fields
from functools import partial

from midpath import _events
from midpath._errors import InputError
from midpath._events import counted
from midpath._options import ReadOptions, flag
from midpath.graph.build import Built, build_graph
from midpath.graph.csr import Graph
from midpath.io.edges import EdgeTable, is_edge_header
from midpath.io.formats import open_table

Source = str | os.PathLike[str] | Graph


def load_graph(source: Source, options: ReadOptions) -> Graph:
    """Read the edges in a file, a folder or a glob, and say what was read. A graph is returned as it is."""
    if isinstance(source, Graph):
        _check_agreement(source, options)
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Cannot read a graph from a {type(source).__name__}. Give a path or a Graph.")
    edges = EdgeTable(open_table(os.fspath(source), options, partial(is_edge_header, options)), options)
    declared = edges.declared_directed if options.directed is None else None
    built = build_graph(
        edges.batches(), directed=bool(options.directed or declared), weighted=options.weight is not None
    )
    _events.note(_account(edges, built, declared=declared is not None))
    return built.graph


def _check_agreement(graph: Graph, options: ReadOptions) -> None:
    """Refuse options that would have made another graph, since they can no longer take effect."""
    holds = {"directed": graph.directed, "weight": "weight" if graph.weighted else None}
    for declared in fields(ReadOptions):
        value = getattr(options, declared.name)
        if value not in (declared.default, holds.get(declared.name)):
            name = declared.metadata["opposite"] if value is False else declared.name
            raise InputError(
                f"{flag(name)} cannot change {graph!r}, which is already read. Pass it to read_graph instead."
            )


def _account(edges: EdgeTable, built: Built, *, declared: bool) -> str:
    graph = built.graph
    direction = ("directed" if graph.directed else "undirected") + (" as the file declares" if declared else "")
    facts = [f"{counted(graph.nodes, 'node')}, {counted(graph.edges, 'edge')}, {direction}"]
    if built.loops:
        facts.append(f"{counted(built.loops, 'loop')} dropped")
    if built.repeats:
        facts.append(f"{counted(built.repeats, 'repeated edge')} merged")
    return f"Read {edges.table.name} ({edges.describe()}): {'; '.join(facts + edges.remarks())}."
