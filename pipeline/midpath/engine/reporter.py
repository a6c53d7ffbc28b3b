"""What the round loop says about its progress. With nobody listening it costs nothing."""

import logging
import time

from midpath import _events
from midpath.bounds.rule import Rule
from midpath.bounds.sums import Sums
from midpath.engine.fold import Fold

# Working out the error in the middle of a round may take one part in this many of the time.
_PREVIEW_SPACING = 50


class Reporter:
    """Follows one phase."""

    def __init__(self, phase: str, rule: Rule) -> None:
        self._phase, self._rule = phase, rule
        self._error: float | None = None
        self._next_preview = 0.0
        self._round_began = time.monotonic()

    def wave_begins(self, before: Sums, tree: Fold, forecast: float, deadline: float) -> None:
        if not _events.log.isEnabledFor(logging.DEBUG):
            return
        if tree.count and (began := time.monotonic()) >= self._next_preview:
            self._error = self._rule.error(before + tree.total())
            self._next_preview = began + _PREVIEW_SPACING * (time.monotonic() - began)
        detail = "" if self._error is None else f"error so far {self._error:.2g}"
        _events.progress(self._phase, before.count + tree.count, forecast, detail, deadline=deadline)

    def round_ends(self, number: int, total: Sums) -> None:
        if not _events.log.isEnabledFor(logging.DEBUG):
            return
        self._error, now = self._rule.error(total), time.monotonic()
        _events.round_ended(_events.Round(number, self._phase, total.count, self._error, now - self._round_began))
        self._round_began = now
