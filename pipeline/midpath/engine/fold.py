"""The fixed order in which batches are added up.

Floating-point sums depend on their order, so a round's sum is defined as a binary tree over its batches:
0 and 1, 2 and 3, then those two sums, and so on. Any aligned run of 2^k batches is a subtree. The engine can
therefore cut a round into waves and tasks to suit the clock and the workers, and the bits stay the same.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from midpath.bounds.sums import Sums


@dataclass
class Fold:
    """The finished subtrees, left to right, each with the number of batches under it."""

    subtrees: list[tuple[int, Sums]] = field(default_factory=list)

    @property
    def batches(self) -> int:
        return sum(batches for batches, _ in self.subtrees)

    @property
    def count(self) -> int:
        return sum(sums.count for _, sums in self.subtrees)

    @property
    def work(self) -> int:
        return sum(sums.work for _, sums in self.subtrees)

    def push(self, batches: int, sums: Sums) -> None:
        """Add the next subtree. `batches` is a power of two, also for a last subtree that is not full."""
        kept = list(self.subtrees)
        while kept and kept[-1][0] == batches:
            batches, sums = 2 * batches, kept.pop()[1] + sums
        self.subtrees = [*kept, (batches, sums)]  # In one step, so that Ctrl-C cannot leave half a merge.

    def total(self) -> Sums:
        total = self.subtrees[-1][1]
        for _, sums in reversed(self.subtrees[:-1]):
            total = sums + total
        return total


def fold(parts: Iterable[Sums]) -> Sums:
    """The sum of neighbouring subtrees of one height."""
    tree = Fold()
    for sums in parts:
        tree.push(1, sums)
    return tree.total()
