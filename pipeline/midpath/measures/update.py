"""Betweenness that follows a changing graph."""

import os
from typing import Any

from midpath._options import BetweennessOptions, PlaceOptions, UpdateOptions
from midpath.graph.csr import Graph
from midpath.io.overlap import Output, check_outputs, input_locations, output_folders
from midpath.io.state import StateFolder
from midpath.measures.dynamic.runs import advance, advance_saved, begin, current
from midpath.measures.dynamic.state import State
from midpath.measures.public import GraphLike, takes_keywords
from midpath.measures.result import Result, amended


@takes_keywords(UpdateOptions)
def update(state: str | os.PathLike[str], changes: object = None, *, options: UpdateOptions) -> Result:
    """Apply a batch of changes to the state that `betweenness(graph, keep=state)` wrote, and return the new scores.

    `changes` is a path, a frame or a list of rows: op (add or remove), source, target and, on a weighted graph, weight.
    A row with no target is about the node itself. The state changes whole or not at all.

    The guarantee holds for each version of the graph separately, if the changes do not depend on the estimates.
    """
    return advance_saved(os.fspath(state), changes, options)[1]


class DynamicBetweenness:
    """The betweenness of a graph's nodes, kept current as the graph changes.

        dynamic = midpath.DynamicBetweenness(graph, epsilon=0.005)
        dynamic.update([("add", 1, 2), ("remove", 3, 4)]).top(10)

    It takes the options of `betweenness`. It lives in memory, unless `keep=`, `save` or `open` ties it to a state in a
    folder. Then every update starts from that state and commits to it, as `midpath.update` does.
    """

    def __init__(self, graph: GraphLike, **options: Any) -> None:
        checked = BetweennessOptions(**options)
        self._state, self._result = begin(graph, checked)
        self._location, self._place = checked.keep, _place(options)

    @classmethod
    def open(cls, state: str | os.PathLike[str], **place: Any) -> "DynamicBetweenness":
        """Go on from a saved state. The options say where to run, such as `threads` or `client`."""
        self = cls.__new__(cls)
        self._location, self._place = os.fspath(state), _place(place)
        options = PlaceOptions(**place)
        check_outputs(output_folders(options), inputs := input_locations(state))
        self._state, result = current(State.of(StateFolder(self._location).read()), options)
        self._result = amended(result, inputs=inputs)
        return self

    @property
    def result(self) -> Result:
        """The latest scores."""
        return self._result

    @property
    def graph(self) -> Graph:
        """The graph of the latest scores, which every measure takes."""
        return self._state.graph

    def update(self, changes: object = None, **options: Any) -> Result:
        """As `midpath.update`. It runs where the first run did, unless the options say otherwise."""
        checked = UpdateOptions(**(options if _place(options) else self._place | options))
        if self._location is None:
            self._state, self._result = advance(self._state, changes, checked)
        else:
            self._state, self._result = advance_saved(self._location, changes, checked)
        return self._result

    def save(self, state: str | os.PathLike[str]) -> None:
        """Write the state to a new or empty folder or URL, or over another state, and commit later updates there."""
        check_outputs([Output("The state", os.fspath(state), "store")], self.graph.inputs)
        StateFolder(os.fspath(state)).write(self._state.saved())
        self._location = os.fspath(state)

    def __repr__(self) -> str:
        return f"<DynamicBetweenness of {self.graph!r}, generation {self._state.history.generation}>"


def _place(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in ("threads", "scheduler", "client") if options.get(name) is not None}
