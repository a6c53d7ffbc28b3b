"""What the round loop asks of a stopping rule."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from midpath.bounds.sums import Sums


class Verdict(NamedTuple):
    """`size` is how many samples the rule wants in all by its next check: no more than it has means stop.

    `forecast` is how many it expects to need in the end. A rule that picks the sources itself gives one in
    `chosen` for each new sample, and the sampler finds them in its batch.
    """

    size: int
    forecast: float
    chosen: tuple[int, ...] = ()


class Rule:
    """Decides from the sums, and never from the clock, how many samples to draw."""

    def check(self, sums: Sums) -> Verdict:
        """Called once before the first round and once after each."""
        raise NotImplementedError

    def observe(self, drawn: Sums) -> None:
        """Called with the sums of each round alone, before they are added to the rest."""

    def error(self, sums: Sums) -> float | None:
        """The error proved by these sums, if the rule proves one. May be called at any time, for display."""
        return None


@dataclass(frozen=True)
class FixedSize(Rule):
    """A large size begins with a short round, whose counted work sizes the batches of the rest."""

    size: int
    first: int = 64

    def check(self, sums: Sums) -> Verdict:
        return Verdict(self.first if self.size > 16 * self.first and not sums.count else self.size, self.size)


class Unfolded(Rule):
    """`rule` for a sampler whose sums are not yet the scores', until `unfold` has been applied to them."""

    def __init__(self, rule: Rule, unfold: Callable[[Sums], Sums]) -> None:
        self._rule, self._unfold = rule, unfold

    def check(self, sums: Sums) -> Verdict:
        return self._rule.check(self._unfold(sums))

    def error(self, sums: Sums) -> float | None:
        return self._rule.error(self._unfold(sums))
