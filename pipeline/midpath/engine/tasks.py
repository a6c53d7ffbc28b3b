"""A wave of batches as a Dask graph. Every scheduler runs these same tasks."""

import uuid
from functools import partial
from typing import Any, NamedTuple

from midpath.bounds.sums import Sums
from midpath.engine.fold import fold
from midpath.engine.sampler import Batch, Sampler, guarded_scratch

FAN_IN = 8


class Wave(NamedTuple):
    """Samples to run at once, cut into batches of `batch_size` and into tasks of `task_batches` batches."""

    samples: Batch
    batch_size: int
    task_batches: int


def _cut(samples: Batch, size: int) -> list[Batch]:
    return [samples.part(start, size) for start in range(samples.start, samples.stop, size)]


def draw_batches(sampler: Sampler, samples: Batch, batch_size: int) -> Sums:
    with guarded_scratch():
        return fold(map(sampler.draw, _cut(samples, batch_size)))


def task_graph(sampler: Sampler, wave: Wave, fan_in: int = FAN_IN) -> tuple[dict[Any, Any], Any]:
    """The tasks of a wave, and the key of the one that returns its sum. Any power of two as `fan_in` gives its bits."""
    token = uuid.uuid4().hex
    tasks: dict[Any, Any] = {
        (f"draw-{token}", number): (partial(draw_batches, sampler, samples, wave.batch_size),)
        for number, samples in enumerate(_cut(wave.samples, wave.batch_size * wave.task_batches))
    }
    keys = list(tasks)
    while len(keys) > 1:
        merges = {
            (f"merge-{token}", len(tasks) + first // fan_in): (fold, keys[first : first + fan_in])
            for first in range(0, len(keys), fan_in)
        }
        tasks |= merges
        keys = list(merges)
    return tasks, keys[0]
