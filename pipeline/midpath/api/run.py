"""What the public functions share: their options, reading the graph, the loop, and the summary."""

import dataclasses
import functools
import inspect
import secrets
import time
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeAlias, TypeVar

import numpy as np

from midpath._errors import MidpathError
from midpath._options import Options, RunOptions, choices, flag, suggestion
from midpath._version import __version__
from midpath.algorithms.scores import Scores
from midpath.api.result import Result, amended, ranked_table
from midpath.engine.checkpoint import Checkpoint, SavedCheckpoint
from midpath.engine.executor import open_executor
from midpath.engine.loop import Loop
from midpath.graph.csr import Graph
from midpath.readers.load import load_graph
from midpath.storage.overlap import check_outputs, input_locations, output_folders

# A path or URL, a Graph, a frame, a sparse array or a networkx graph. To name their types would import them.
GraphLike: TypeAlias = object

P = ParamSpec("P")
R = TypeVar("R")
AnyOptions = TypeVar("AnyOptions", bound=Options)
AnyRunOptions = TypeVar("AnyRunOptions", bound=RunOptions)


def takes(
    declared: Callable[P, AnyOptions],
) -> Callable[[Callable[[GraphLike, AnyOptions], R]], Callable[Concatenate[GraphLike, P], R]]:
    """`takes_keywords` for `function(graph, options)`, where type checkers can follow it."""
    return takes_keywords(declared)


def takes_keywords(declared: Callable[..., Options]) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """Turn `function(..., options)` into `function(..., *, option=...)`, for `help` too."""
    keywords = inspect.signature(declared).parameters

    def decorate(function: Callable[..., R]) -> Callable[..., R]:
        leading = list(inspect.signature(function).parameters)[:-1]

        @functools.wraps(function)
        def public(*arguments: Any, **options: Any) -> R:
            named = {name: options.pop(name) for name in leading if name in options}
            for name in options.keys() - keywords.keys():
                raise TypeError(f"{function.__name__}() has no option {name!r}.{suggestion(name, keywords)}")
            signature.bind(*arguments, **named)
            return function(*arguments, **named, options=declared(**options))

        places = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in leading]
        public.__signature__ = signature = inspect.Signature([*places, *keywords.values()])  # type: ignore[attr-defined]
        lines = [f"{field.name}: {field.metadata['help']}" for field in dataclasses.fields(declared)]  # type: ignore[arg-type]
        public.__doc__ = "\n    ".join([f"{inspect.getdoc(function)}\n\nOptions:", *lines])
        return public

    return decorate


def measure(
    name: str,
    source: GraphLike,
    options: AnyRunOptions,
    compute: Callable[[Graph, AnyRunOptions, Loop], Scores],
) -> Result:
    """Read the graph, let `compute` run its phases on the loop, and put the result together."""
    inputs = input_locations(source, options)
    check_outputs(output_folders(options), inputs)
    checkpoint, seed = _checkpoint_and_seed(name, options)
    with open_executor(options) as executor:
        began = time.perf_counter()
        graph = load_graph(source, options)
        if options.checkpoint is not None:
            checkpoint.require("the graph", f"{graph.nodes} nodes, {graph.edges} edges, hash {graph.content_hash}")
        executor.prepare(graph)
        loaded = time.perf_counter()
        loop = Loop(executor, checkpoint, seed, samples=options.samples, max_seconds=options.max_seconds)
        scores = compute(graph, options, loop)
        computed = time.perf_counter()
    closed = time.perf_counter()
    _check_finite(scores)
    table = ranked_table(graph, scores)
    summary = {
        "measure": name,
        "method": scores.method,
        "nodes": graph.nodes,
        "edges": graph.edges,
        "directed": graph.directed,
        "weighted": graph.weighted,
        "scale": getattr(options, "scale", "normalized"),
        "top": getattr(options, "top", None),
        "epsilon": options.target_epsilon,
        "achieved_epsilon": scores.achieved_epsilon,
        "delta": 0.0 if scores.infallible else options.delta,
        "guarantee": scores.guarantee,
        "samples": loop.samples,
        "rounds": loop.rounds,
        "seed": seed,
        "stop": "exact" if scores.guarantee == "exact" else loop.exhausted or "epsilon",
        "options": _other_options(options),
        "history": loop.history.rounds,
        **scores.details,
        "seconds": {
            "load": loaded - began,
            "compute": computed - loaded,
            "write": time.perf_counter() - closed,
        },
        "version": __version__,
    }
    return amended(Result(table, summary, scores.pairs), inputs=inputs)


def _check_finite(scores: Scores) -> None:
    numbers = (part for part in (scores.score, scores.lower, scores.upper, scores.achieved_epsilon) if part is not None)
    if not all(np.isfinite(part).all() for part in numbers):
        raise MidpathError(
            "Some scores or bounds came out as no finite number, so there is no result. If the weights are extreme, "
            "bring them into a narrower range, or use --method exact."
        )


def _other_options(options: RunOptions) -> dict[str, Any]:
    """The choices and numbers that shaped the result, are not at their default, and have no key of their own."""
    shaping = options.sampling_settings()
    return {
        declared.name: value
        for declared in dataclasses.fields(options)
        if declared.name not in ("method", "top", "epsilon", "delta")
        and (value := shaping.get(flag(declared.name))) is not None
        and (choices(declared) or isinstance(value, int | float))
    }


def _checkpoint_and_seed(name: str, options: RunOptions) -> tuple[Checkpoint, int]:
    """Without a seed of its own, a resumed run takes the one that was drawn before."""
    seed = secrets.randbits(32) if options.seed is None else options.seed
    if options.checkpoint is None:
        return Checkpoint(), seed
    checkpoint = SavedCheckpoint(options.checkpoint, options.checkpoint_seconds)
    kept = checkpoint.keep("seed", seed)
    seed = kept if options.seed is None else seed
    for setting, value in {"the measure": name, **options.sampling_settings(), "--seed": seed}.items():
        checkpoint.require(setting, value)
    return checkpoint, seed
