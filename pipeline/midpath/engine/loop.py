"""The round loop: draw what the rule asks for, merge it, ask again."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import numpy as np

from midpath import _events
from midpath._errors import MidpathError
from midpath.bounds.rule import FixedSize, Rule
from midpath.bounds.sums import Sums
from midpath.engine.checkpoint import Checkpoint, Round
from midpath.engine.executor import Executor
from midpath.engine.pace import USUAL_SPEED, Pace
from midpath.engine.reporter import History, Reporter
from midpath.engine.sampler import Batch, Sampler
from midpath.engine.tasks import Wave
from midpath.engine.work_limit import SamplingTooCostlyError, WorkLimit

# A batch is a few milliseconds of counted work. Its size is part of what a seed means.
_BATCH_WORK = 2**22
_LARGEST_BATCH = 2**16
# No search costs less than this, in arcs scanned.
LEAST_WORK = 200


class Loop:
    """Runs the phases of one measurement, and keeps its budgets and its checkpoint.

    What is drawn depends on the seed and on counted work only. The clock decides how a round is cut into
    waves, which cannot change a sum, and when `max_seconds` has run out.
    """

    def __init__(
        self,
        executor: Executor,
        checkpoint: Checkpoint,
        seed: int,
        *,
        samples: int | None = None,
        max_seconds: float | None = None,
    ) -> None:
        self.seed = seed
        self.checkpoint = checkpoint
        self.samples = 0
        self.rounds = 0
        self.history = History()
        self.exhausted: Literal["samples", "seconds"] | None = None
        self._executor = executor
        self._pace = Pace(executor)
        self._most_samples = samples or math.inf
        self._max_seconds = max_seconds or math.inf
        # The budget runs from the end of the first wave, which may have waited for the compiler.
        self._deadline = math.inf
        self._reserved_seconds, self._part = 0.0, 1.0
        self._work_limit: WorkLimit | None = None
        self._has_turned_exact = False

    def samples_left(self) -> float:
        return self._most_samples - self.samples

    def seconds_left(self) -> float:
        return min(self._max_seconds, self._deadline - time.monotonic()) - self._reserved_seconds

    @contextmanager
    def sharing(self, part: float) -> Iterator[None]:
        """Let the phases in the block use only this part of what is left of the budgets."""
        most_samples = self._most_samples
        if math.isfinite(most_samples):
            self._most_samples = self.samples + math.ceil(part * self.samples_left())
        if math.isfinite(self._max_seconds):
            self._reserved_seconds = (1 - part) * max(self.seconds_left(), 0)
        self._part = part
        try:
            yield
        finally:
            self._most_samples, self._reserved_seconds, self._part = most_samples, 0.0, 1.0

    @contextmanager
    def limited(self, limit: WorkLimit) -> Iterator[None]:
        """Abandon the block, with a note, if its sampling passes the limit. The caller then runs the exact method."""
        self._work_limit = limit
        try:
            yield
        except SamplingTooCostlyError:
            self.note_turning_exact()
        finally:
            self._work_limit = None

    def note_turning_exact(self) -> None:
        if not self._has_turned_exact:
            self._has_turned_exact = True
            _events.note("Sampling would cost more than the exact method here, so the run turns to that.")

    def thread_work(self) -> float:
        """The work that one thread usually does in the time budget. It follows neither the clock nor the machine."""
        return self._part * self._max_seconds * USUAL_SPEED

    def threads(self) -> int:
        """The threads that the run began with, even if it was resumed with others."""
        return int(self.checkpoint.keep("threads", self._executor.threads))

    def run(
        self,
        phase: str,
        sampler: Sampler,
        rule: Rule,
        *,
        pilot: Sums | None = None,
        most_samples: float = math.inf,
        budgeted: bool = True,
        exact: bool = False,
    ) -> Sums:
        """Sample until the rule stops, the phase has `most_samples`, or a budget runs out.

        The samples are always the first so many of the phase. Even when time is up, a phase draws a few.
        A `pilot` from the same sampler tells what a sample costs, which sizes the first round's batches.
        An `exact` phase is not sampling, so no work limit ends it.
        """
        total, reporter = Sums.empty(sampler.scores), Reporter(phase, rule, self.history)
        affordable = self.samples_left() if budgeted else math.inf
        seconds_left = self.seconds_left if budgeted else lambda: math.inf
        work_limit = self._work_limit if budgeted and not exact else None
        while (verdict := rule.check(total)).size > total.count and total.count < most_samples:
            if total.count >= affordable or (total.count and seconds_left() <= 0):
                self.exhausted = "samples" if total.count >= affordable else "seconds"
                break
            limit = min(most_samples, affordable)
            samples = Batch(self.seed, phase, total.count, math.ceil(min(verdict.size, limit)), verdict.chosen)
            sample_work = _work_per_sample(sampler, total if total.count else pilot)
            batch_size = sampler.grain * math.ceil(min(_BATCH_WORK / sample_work, _LARGEST_BATCH) / sampler.grain)
            # Until a sample's work has been counted, only the least that it can be is known.
            is_counted = total.count or (pilot and pilot.count)
            self._check_work(work_limit, samples.size * (sample_work if is_counted else LEAST_WORK), is_forecast=True)
            current = self.checkpoint.resume(
                Round(phase, self.checkpoint.identify(sampler), samples.start, samples.stop, batch_size)
            )
            try:
                self._check_work(work_limit, current.tree.work)
                while current.left and not (current.tree.count and seconds_left() <= 0):
                    forecast = max(min(verdict.forecast, limit), samples.stop)
                    reporter.wave_begins(total, current.tree, forecast, self._deadline if budgeted else math.inf)
                    self._draw_wave(sampler, samples, current, sample_work, seconds_left())
                    self.checkpoint.save(current, only_if_due=True)
                    self._check_work(work_limit, current.tree.work)
            finally:  # Ctrl-C and a lost cluster too leave what was drawn.
                self.checkpoint.save(current)
            drawn = current.tree.total()
            if np.isnan(drawn.values).any():
                raise MidpathError(f"The phase {phase!r} gave a sum that is not a number, so no score can be trusted.")
            rule.observe(drawn)
            total += drawn
            if work_limit:
                work_limit.spent += drawn.work
            self.samples += drawn.count
            self.rounds += 1
            reporter.round_ends(self.rounds, total)
        return total

    def complete(self, phase: str, sampler: Sampler, size: int, *, counted: bool = True) -> Sums:
        """Draw `size` samples that a result cannot do without, whatever the budgets say."""
        sums = self.run(phase, sampler, FixedSize(size, max(sampler.grain, 64)), budgeted=False)
        self.samples -= 0 if counted else size
        return sums

    def _check_work(self, limit: WorkLimit | None, work: float, *, is_forecast: bool = False) -> None:
        """Raise if this much more work passes the limit, and the exact method fits what is left of the budgets.

        A round that is abandoned does not count, so the result does not depend on the wave in which that happened.
        """
        if limit is None or limit.exact_samples > self.samples_left():
            return
        # Only work that was done tells the speed. If it took under half of a time budget, a quarter of it will fit.
        if math.isfinite(self._max_seconds) and (is_forecast or 2 * self.seconds_left() < self._max_seconds):
            return
        if limit.is_passed_by(work):
            raise SamplingTooCostlyError

    def _draw_wave(
        self, sampler: Sampler, samples: Batch, current: Round, sample_work: float, seconds_left: float
    ) -> None:
        batches, task_batches = self._pace.next_wave(
            done=current.tree.batches,
            left=math.ceil(current.left / current.batch_size),
            batch_work=current.batch_size * sample_work,
            seconds_left=seconds_left,
        )
        wave = Wave(
            samples.part(current.stop - current.left, batches * current.batch_size), current.batch_size, task_batches
        )
        began = time.monotonic()
        sums = self._executor.run(sampler, wave)
        current.tree.push(batches, sums)
        self._pace.record(sums.work, time.monotonic() - began)
        self._deadline = min(self._deadline, time.monotonic() + self._max_seconds)


def _work_per_sample(sampler: Sampler, counted: Sums | None) -> float:
    return counted.work_per_sample() if counted and counted.count else max(sampler.most_work, 1)
