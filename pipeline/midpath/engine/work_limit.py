"""The limit on sampling: it may cost a small multiple of the exact method, and then gives way to that."""

from collections.abc import Callable
from dataclasses import dataclass

# Sampling may cost this many times the exact method.
MULTIPLE = 4
# It is always allowed this much counted work, about two seconds, so that a method can be tried on a small graph.
PATIENCE = 2**30


class SamplingTooCostlyError(Exception):
    """Sampling has passed its limit, or is sure to. `Loop.limited` catches this."""


@dataclass
class WorkLimit:
    """The exact method draws `exact_samples`. Told the work at stake, `exact_work` bounds what they would cost."""

    exact_samples: int
    exact_work: Callable[[float], float]
    patience: float = PATIENCE
    # The work of the rounds that have ended under this limit.
    spent: int = 0

    def is_passed_by(self, more_work: float) -> bool:
        work = self.spent + more_work
        return work > self.patience and work > MULTIPLE * self.exact_work(work)
