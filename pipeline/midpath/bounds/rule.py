"""What the round loop asks of a stopping rule."""

from dataclasses import dataclass
from typing import NamedTuple

from midpath.bounds.sums import Sums


class Verdict(NamedTuple):
    """`size` is how many samples the rule wants in all by its next check: no more than it has means stop.

    `forecast` is how many it expects to need in the end.
    """

    size: int
    forecast: float


class Rule:
    """Decides from the sums, and never from the clock, how many samples to draw."""

    def check(self, sums: Sums) -> Verdict:
        """Called once before the first round and once after each."""
        raise NotImplementedError

    def error(self, sums: Sums) -> float | None:
        """The error proved by these sums, if the rule proves one. May be called at any time, for display."""
        return None


@dataclass(frozen=True)
class FixedSize(Rule):
    """A large size begins with a short round, whose counted work sizes the batches of the rest."""

    size: int

    def check(self, sums: Sums) -> Verdict:
        return Verdict(64 if self.size > 1024 and not sums.count else self.size, self.size)
