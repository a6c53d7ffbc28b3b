"""The round loop: draw what the rule asks for, merge it, ask again."""

import logging
import math
import time
from typing import Literal

from midpath import _events
from midpath.bounds.rule import Rule, Verdict
from midpath.bounds.sums import Sums
from midpath.engine.executor import Executor
from midpath.engine.fold import Fold
from midpath.engine.pace import USUAL_SPEED, Pace
from midpath.engine.sampler import Batch, Sampler
from midpath.engine.tasks import Wave

# A batch is a few milliseconds of counted work. Its size is part of what a seed means.
_BATCH_WORK = 2**22
_LARGEST_BATCH = 2**16
# Working out the error for display may take one part in this many of the time.
_PREVIEW_SPACING = 50


class Loop:
    """Runs the phases of one measurement, and keeps its budgets.

    What is drawn depends on the seed and on counted work only. The clock decides how a round is cut into
    waves, which cannot change a sum, and when `max_seconds` has run out.
    """

    def __init__(
        self, executor: Executor, seed: int, *, samples: int | None = None, max_seconds: float | None = None
    ) -> None:
        self.seed = seed
        self.samples = 0
        self.rounds = 0
        self.exhausted: Literal["samples", "seconds"] | None = None
        self._executor = executor
        self._pace = Pace(executor)
        self._most_samples = samples or math.inf
        self._max_seconds = max_seconds or math.inf
        # The budget runs from the end of the first wave, which may have waited for the compiler.
        self._deadline = math.inf
        self._error: float | None = None
        self._next_preview = 0.0

    def samples_left(self) -> float:
        return self._most_samples - self.samples

    def seconds_left(self) -> float:
        return min(self._max_seconds, self._deadline - time.monotonic())

    def thread_work(self) -> float:
        """The work that one thread usually does in the time budget. It follows neither the clock nor the machine."""
        return self._max_seconds * USUAL_SPEED

    def threads(self) -> int:
        return self._executor.threads()

    def run(
        self, phase: str, sampler: Sampler, rule: Rule, *, pilot: Sums | None = None, most_samples: float = math.inf
    ) -> Sums:
        """Sample until the rule stops, the phase has `most_samples`, or a budget runs out.

        The samples are always the first so many of the phase. Even when time is up, a phase draws a few.
        A `pilot` from the same sampler tells what a sample costs, which sizes the first round's batches.
        """
        total = Sums.empty(sampler.scores)
        self._error = None
        while (verdict := rule.check(total)).size > total.count and total.count < most_samples:
            if self.samples_left() <= 0 or (total.count and self.seconds_left() <= 0):
                self.exhausted = "samples" if self.samples_left() <= 0 else "seconds"
                break
            limit = min(most_samples, total.count + self.samples_left())
            verdict = Verdict(math.ceil(min(verdict.size, limit)), min(max(verdict.forecast, verdict.size), limit))
            counted = total if total.count else pilot
            work_per_sample = counted.work_per_sample() if counted and counted.count else sampler.most_work
            drawn = self._round(phase, sampler, rule, total, verdict, work_per_sample)
            total += drawn
            self.samples += drawn.count
            self.rounds += 1
        return total

    def _round(
        self, phase: str, sampler: Sampler, rule: Rule, before: Sums, verdict: Verdict, work_per_sample: float
    ) -> Sums:
        batch_size = min(math.ceil(_BATCH_WORK / max(work_per_sample, 1)), _LARGEST_BATCH)
        tree = Fold()
        while (start := before.count + tree.count) < verdict.size:
            if tree.count and self.seconds_left() <= 0:
                break
            self._report(phase, rule, before, tree, verdict.forecast)
            batches, task_batches = self._pace.next_wave(
                done=tree.batches,
                left=math.ceil((verdict.size - start) / batch_size),
                batch_work=batch_size * work_per_sample,
                seconds_left=self.seconds_left(),
            )
            samples = Batch(self.seed, phase, start, min(start + batches * batch_size, verdict.size))
            tree.push(batches, self._draw(sampler, Wave(samples, batch_size, task_batches)))
        return tree.total()

    def _draw(self, sampler: Sampler, wave: Wave) -> Sums:
        began = time.monotonic()
        sums = self._executor.run(sampler, wave)
        self._pace.record(sums.work, time.monotonic() - began)
        self._deadline = min(self._deadline, time.monotonic() + self._max_seconds)
        return sums

    def _report(self, phase: str, rule: Rule, before: Sums, tree: Fold, forecast: float) -> None:
        if not _events.log.isEnabledFor(logging.DEBUG):
            return
        done, began = before.count + tree.count, time.monotonic()
        if done and began >= self._next_preview:
            self._error = rule.error(before + tree.total() if tree.count else before)
            self._next_preview = began + _PREVIEW_SPACING * (time.monotonic() - began)
        detail = "" if self._error is None else f"error so far {self._error:.2g}"
        _events.progress(phase, done, forecast, detail, deadline=self._deadline)
