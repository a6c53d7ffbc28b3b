"""What the round loop reports about its progress, and what it keeps of that for the result."""

import logging
import math
import time
from typing import Any

from midpath import _events
from midpath.bounds.rule import Rule, Sums
from midpath.engine.schedule import PairwiseSum

# Working out the error in the middle of a round may take one part in this many of the time.
_PREVIEW_SPACING = 50
_MAX_ROUNDS_KEPT = 64


class ErrorHistory:
    """The error after each round that proved one. Of many rounds it keeps evenly spaced ones, and the last."""

    def __init__(self) -> None:
        self.rounds: list[dict[str, Any]] = []
        self._seen, self._spacing = 0, 1

    def add(self, report: _events.RoundReport) -> None:
        if report.error is None or not math.isfinite(report.error):
            return
        if (self._seen - 1) % self._spacing:  # The one before was kept only for being the last.
            self.rounds.pop()
        if len(self.rounds) == _MAX_ROUNDS_KEPT:
            self.rounds, self._spacing = self.rounds[::2], 2 * self._spacing
        self._seen += 1
        self.rounds.append(
            {"round": report.round, "phase": report.phase, "samples": int(report.samples), "error": float(report.error)}
        )


class Reporter:
    """Reports the progress of one phase. It works out the error in the middle of a round only if someone listens."""

    def __init__(self, phase: str, rule: Rule, history: ErrorHistory) -> None:
        self._phase, self._rule, self._history = phase, rule, history
        self._error: float | None = None
        self._next_preview = 0.0
        self._round_began = time.monotonic()

    def wave_begins(self, before: Sums, tree: PairwiseSum, forecast: float, deadline: float) -> None:
        if not _events.log.isEnabledFor(logging.DEBUG):
            return
        if tree.count and (began := time.monotonic()) >= self._next_preview:
            self._error = self._rule.error(before + tree.total())
            self._next_preview = began + _PREVIEW_SPACING * (time.monotonic() - began)
        detail = "" if self._error is None else f"error so far {self._error:.2g}"
        _events.progress(self._phase, before.count + tree.count, forecast, detail, deadline=deadline)

    def round_ends(self, number: int, total: Sums) -> None:
        self._error, now = self._rule.error(total), time.monotonic()
        report = _events.RoundReport(number, self._phase, total.count, self._error, now - self._round_began)
        self._history.add(report)
        _events.round_ended(report)
        self._round_began = now
