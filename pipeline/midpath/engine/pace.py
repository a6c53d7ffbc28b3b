"""How many batches go into a wave and into a task. This follows the clock, and never changes a result."""

from midpath.engine.executor import Executor

# The work that a thread usually does in a second.
USUAL_SPEED = 5e8
# Threads wait for the slowest at the end of a wave, so each gets several tasks.
_TASKS_PER_THREAD = 8
_BATCHES_PER_THREAD = 4


def _power_below(number: float) -> int:
    return 1 << (max(int(number), 1).bit_length() - 1)


def _power_above(number: float) -> int:
    return 1 << (max(int(number), 1) - 1).bit_length()


class Pace:
    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._speed = USUAL_SPEED

    def record(self, work: int, seconds: float) -> None:
        """Learn from a wave, but slowly: it may have been tiny, or held up by a compilation."""
        measured = work / (max(seconds, 1e-6) * self._executor.threads)
        weight = min(seconds / self._executor.wave_seconds, 1.0)
        self._speed *= min(max(measured / self._speed, 0.5), 2.0) ** weight

    def next_wave(self, *, done: int, left: int, batch_work: float, seconds_left: float) -> tuple[int, int]:
        """The batches in the next wave and in each of its tasks: powers of two, aligned as `Fold` needs."""
        threads = self._executor.threads
        batch_seconds = batch_work / self._speed
        per_thread = max(self._executor.wave_seconds / batch_seconds, _BATCHES_PER_THREAD)
        batches = _power_above(threads * max(min(per_thread, seconds_left / 2 / batch_seconds), 1))
        if done:
            batches = min(batches, done & -done)
        per_task = min(self._executor.task_seconds / batch_seconds, min(batches, left) / (threads * _TASKS_PER_THREAD))
        return batches, _power_below(per_task)
