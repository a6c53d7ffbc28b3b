"""Every option, declared once for the command line and for Python.

A field's annotation gives its type and choices, and `option` its default, help text and range. Options are
checked when they are made, so the layers below take them on trust. `midpath --help` imports this module,
which therefore imports nothing heavy.
"""

import difflib
import math
import numbers
import operator
import types
import typing
from collections.abc import Iterable
from dataclasses import Field, dataclass, field, fields
from typing import Any, Literal, TypeVar

from midpath._errors import InputError

T = TypeVar("T")

_LIMITS = {"above": operator.gt, "at_least": operator.ge, "below": operator.lt}
_KINDS: dict[type, tuple[type, str]] = {
    bool: (bool, "true or false"),
    int: (numbers.Integral, "a whole number"),
    float: (numbers.Real, "a number"),
    str: (str, "text"),
}


def option(default: T, help: str, *, metavar: str | None = None, **traits: Any) -> T:
    """Declare an option.

    `traits` may hold the limits `above`, `at_least` and `below`; `opposite`, the flag that turns a switch
    off; and `python_only`, for values that cannot be typed in a shell.
    """
    return field(default=default, metadata={"help": help, "metavar": metavar, **traits})


def flag(name: str) -> str:
    """How an option is spelt on the command line and in messages."""
    return "--" + name.replace("_", "-")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest of `known`, with a leading space, or nothing if none is close."""
    return "".join(f" Did you mean {match!r}?" for match in difflib.get_close_matches(word, list(known), n=1))


def choices(declared: Field[Any]) -> tuple[str, ...]:
    return typing.get_args(declared.type) if typing.get_origin(declared.type) is Literal else ()


def kinds(declared: Field[Any]) -> tuple[Any, ...]:
    """The types that an option takes, None aside."""
    if typing.get_origin(declared.type) in (types.UnionType, typing.Union):
        return tuple(kind for kind in typing.get_args(declared.type) if kind is not type(None))
    return (declared.type,)


def _checked(declared: Field[Any], value: Any) -> Any:
    """`value` as a plain Python value, if the option takes it."""
    name = flag(declared.name)
    if allowed := choices(declared):
        if value not in allowed:
            raise InputError(f"{name} must be one of {', '.join(allowed)}, not {value!r}.")
        return value
    if value is declared.default or declared.metadata.get("python_only"):
        return value
    for kind in kinds(declared):
        if isinstance(value, _KINDS[kind][0]) and isinstance(value, bool) == (kind is bool):
            value = kind(value)
            break
    else:
        wanted = " or ".join(_KINDS[kind][1] for kind in kinds(declared))
        raise InputError(f"{name} must be {wanted}, not {value!r}.")
    limits = {word: declared.metadata[word] for word in _LIMITS if word in declared.metadata}
    if not all(_LIMITS[word](value, limit) and value != math.inf for word, limit in limits.items()):
        wanted = " and ".join(f"{word.replace('_', ' ')} {limit}" for word, limit in limits.items())
        raise InputError(f"{name} must be a number {wanted}, not {value!r}.")
    return value


@dataclass(frozen=True, kw_only=True)
class Options:
    """A group of options that checks itself."""

    def __post_init__(self) -> None:
        for declared in fields(self):
            object.__setattr__(self, declared.name, _checked(declared, getattr(self, declared.name)))


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """How an input becomes a graph."""

    source: str | int | None = option(None, "Column of each edge's start, by name or from 1.", metavar="COL")
    target: str | int | None = option(None, "Column of each edge's end.", metavar="COL")
    weight: str | int | None = option(
        None, "Column of edge lengths. Without it every edge has length 1.", metavar="COL"
    )
    min_weight: float | None = option(
        None, "Raise smaller weights to X. Without it a zero weight is refused.", metavar="X", above=0
    )
    directed: bool | None = option(
        None, "Default: what the format declares, else undirected.", opposite="undirected"
    )
