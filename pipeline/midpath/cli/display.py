"""Results as a person reads them."""

import itertools
import math
import statistics
import unicodedata
from collections.abc import Callable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any

import click
from dask.utils import format_bytes

from midpath._events import counted
from midpath.io.remote import shown
from midpath.measures.result import Result

Row = Mapping[str, Any]

_IDS = ("node", "source", "target")
_TEXTS = (*_IDS, "versus", "reason")
# The pairs of up to five nodes are printed.
_MOST_PAIRS = 20


def facts(values: Mapping[str, Any]) -> str:
    def spelt(name: str, value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if name.endswith("_bytes"):
            return format_bytes(value)
        return f"{value:,}" if isinstance(value, int) and name != "seed" else str(value)

    width = max(map(len, values))
    return "\n".join(f"{name.replace('_', ' '):{width}}  {spelt(name, value)}" for name, value in values.items())


def fell_short(summary: Mapping[str, Any]) -> bool:
    """Whether a budget ran out before an ε that the user gave."""
    achieved = math.inf if summary["achieved_epsilon"] is None else summary["achieved_epsilon"]
    return summary["epsilon"] is not None and achieved > summary["epsilon"]


def shortfall(summary: Mapping[str, Any]) -> str:
    budget = "--samples" if summary["stop"] == "samples" else "--max-seconds"
    return f"The {budget} budget ran out before --epsilon {summary['epsilon']:g} was reached."


def result(
    result: Result, *, rows: int, output: str | None, pairs_output: str | None, say: Callable[[str], None]
) -> None:
    """Print the best rows and what is proved of them. With no rows to print, standard output stays empty."""
    summary, best = result.summary, result.top(rows).to_pylist()
    if best:
        click.echo(_table(best) + "\n")
    pairs = 0 if result.pairs is None else len(result.pairs)
    if result.pairs is not None and rows and pairs_output is None and 0 < pairs <= _MOST_PAIRS:
        click.echo(_pair_table(result.pairs.to_pylist(), exact=summary["guarantee"] == "exact") + "\n")
    (click.echo if rows else say)(guarantee(summary))
    notes = [effort(summary), _chain(summary)]
    if output is None and summary["top"] and 0 < rows < len(result):
        notes.append(f"{counted(len(result) - rows, 'more row')} may be in the top too. Pass --show or -o to get them.")
    if output is not None:
        notes.append(f"Wrote {counted(len(result), 'row')} to {shown(output)}.")
    if pairs_output is not None:
        notes.append(f"Wrote {counted(pairs, 'pair')} to {shown(pairs_output)}.")
    elif pairs > (_MOST_PAIRS if rows else 0):
        notes.append(f"Pass --pairs-output FILE to get the {counted(pairs, 'pair')}.")
    if fell_short(summary):
        notes.append(shortfall(summary))
    if summary["guarantee"] not in ("exact", "none") and "generation" not in summary:
        notes.append(_order_advice(result.top(rows + 1).to_pylist(), summary["achieved_epsilon"]))
    for note in filter(None, notes):
        say(note)


def _table(rows: list[Row]) -> str:
    """Intervals are rounded outward, so what is printed still holds."""
    top = rows[0]["score"]
    places = max(0, 4 - math.floor(math.log10(top or rows[0]["upper"] or 1e4)))

    def number(value: float, rounding: str | None = None) -> str:
        return f"{Decimal(repr(value)).quantize(Decimal(1).scaleb(-places), rounding, Context(999)):f}"

    columns = {
        "rank": [str(row["rank"]) for row in rows],
        **{name: [_printable(str(row[name])) for row in rows] for name in _IDS if name in rows[0]},
        "score": [number(row["score"]) for row in rows],
    }
    for side, rounding in (("lower", ROUND_FLOOR), ("upper", ROUND_CEILING)) if rows[0]["lower"] is not None else ():
        columns[side] = [number(row[side], rounding if row["lower"] < row["upper"] else None) for row in rows]
    if "certain" in rows[0]:
        columns["certain"] = ["yes" if row["certain"] else "no" for row in rows]
    return _aligned(columns)


def _pair_table(rows: list[Row], *, exact: bool) -> str:
    def number(value: float | None, rounding: str = ROUND_HALF_EVEN) -> str:
        return "-" if value is None else _rounded(value, 4, rounding)

    columns = {name: [_printable(str(row[name])) for row in rows] for name in ("node", "versus")}
    for name in "ratio", "relative":
        columns[name] = [number(row[name]) for row in rows]
        for side, rounding in () if exact else (("lower", ROUND_FLOOR), ("upper", ROUND_CEILING)):
            columns[f"{name}_{side}"] = [number(row[f"{name}_{side}"], rounding) for row in rows]
    if any(row["reason"] for row in rows):
        columns["reason"] = [row["reason"] or "" for row in rows]
    return _aligned(columns)


def _aligned(columns: Mapping[str, list[str]]) -> str:
    padded = []
    for name, cells in columns.items():
        width = max(len(name), *map(len, cells))
        padded.append([cell.ljust(width) if name in _TEXTS else cell.rjust(width) for cell in (name, *cells)])
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def _printable(name: str) -> str:
    """A name must not be able to break a line or steer the terminal."""
    return "".join(ascii(letter)[1:-1] if unicodedata.category(letter) == "Cc" else letter for letter in name)


def _rounded(value: float, digits: int, rounding: str) -> str:
    return f"{Context(digits, rounding).create_decimal(repr(value)).normalize():f}"


def guarantee(summary: Mapping[str, Any]) -> str:
    if summary["guarantee"] == "exact":
        return "These scores are exact."
    if summary["guarantee"] == "none" and summary.get("top"):
        return "The budget was too small to bound these scores within any factor."
    if summary["guarantee"] == "none":
        return f"--method {summary['method']} proves no bound on the error of these scores."
    chance = f"{Context(12, ROUND_FLOOR).subtract(100, 100 * Decimal(repr(summary['delta']))).normalize():f}%"
    relative = summary["guarantee"] == "relative"
    error = _rounded(summary["achieved_epsilon"] * (100 if relative else 1), 2, ROUND_CEILING) + "%" * relative
    scale = "" if relative or summary["scale"] == "normalized" else " on the normalized scale"
    sureness = f"With probability at least {chance}" if summary["delta"] else "With certainty"
    if summary.get("top"):
        return f"{sureness}, the result holds the whole top {summary['top']:,}, each score within {error} of the truth."
    pairs = ", and every interval of both tables holds" if summary["measure"] == "compare" else ""
    return f"{sureness}, every score is within {error} of its true value{scale}{pairs}."


def effort(summary: Mapping[str, Any]) -> str:
    seconds = f"{summary['seconds']['compute']:.2f} s"
    if summary.get("applied"):
        return f"{_changes(summary)} {_upkeep(summary)}, in {seconds}."
    if "applied" in summary:
        return ""
    if summary["guarantee"] == "exact":
        return f"Computed in {seconds}."
    return f"Drew {counted(summary['samples'], 'sample')} in {seconds}, with --seed {summary['seed']}."


def _changes(summary: Mapping[str, Any]) -> str:
    kinds = [(noun, fate) for noun in ("node", "edge") for fate in ("added", "removed", "reweighted")]
    counts = [f"{counted(count, noun)} {fate}" for noun, fate in kinds if (count := summary.get(f"{noun}s_{fate}"))]
    return f"Update {summary['generation']:,}: {', '.join(counts) or 'the graph is as it was'}."


def _upkeep(summary: Mapping[str, Any]) -> str:
    if summary["started_over"]:
        return f"Started over with {counted(summary['samples'], 'pair')}"
    redone, added = summary["pairs_redone"], summary["pairs_added"]
    return f"Of {counted(summary['samples'], 'pair')}, searched {redone:,} again and added {added:,}"


def _chain(summary: Mapping[str, Any]) -> str:
    if "acceptance_rate" not in summary:
        return ""
    if summary["acceptance_rate"] is None:
        return "The chain took no step, as too few sampled sources depend on these nodes."
    rate, size = summary["acceptance_rate"], summary["effective_sample_size"]
    return f"The chain accepted {rate:.1%} of its proposals, for an effective sample size of {size:,.0f}."


def _order_advice(rows: list[Row], epsilon: float) -> str:
    """What to pass if neighbouring rows have intervals that overlap."""
    unsure = [(above, below) for above, below in itertools.pairwise(rows) if above["lower"] < below["upper"]]
    if not unsure:
        return ""
    # An interval's width is about in proportion to ε, whatever the scale.
    shrink = statistics.median(
        (above["score"] - below["score"]) / (above["upper"] - above["lower"] + below["upper"] - below["lower"])
        for above, below in unsure
    )
    remedy = "--method exact to settle it"
    if shrink > 1e-3:
        remedy = f"--epsilon {_rounded(epsilon * shrink, 1, ROUND_FLOOR)} to separate most of them, or {remedy}"
    return f"The order from rank {unsure[0][0]['rank']} on is not certain, as intervals overlap. Pass {remedy}."
