"""An independence Metropolis-Hastings chain over pairs (node, source), and its estimators. None of them proves a bound.

After Chehreghani, Abdessalem and Bifet, "Metropolis-Hastings algorithms for estimating betweenness centrality". The
chain visits a state in proportion to the source's dependency on the node. Proposals are uniform whatever the state,
so their dependencies are found beforehand, and the chain is a scan. With one node it is the single-space chain.
"""

import numpy as np

from midpath.kernels.arrays import Floats, Ints


def capped_ratios(dependencies: Floats, versus: int) -> Floats:
    """min(1, each column over the column `versus`), where x/0 is 1 and 0/0 is 0."""
    larger = np.maximum(dependencies, dependencies[:, [versus]])
    return np.divide(dependencies, larger, out=np.zeros_like(dependencies), where=larger > 0)


class Chain:
    """The chain starts at the first positive proposal. `dependencies` has a row per source and a column per node."""

    def __init__(self, dependencies: Floats) -> None:
        self._dependencies = dependencies
        self._visits = np.zeros(dependencies.shape)
        self._state, self._weight = (0, 0), 0.0
        # A stay is the steps from one accepted proposal to the next. The last one is still going on.
        self._steps = self._stays = self._stay = self._squared_stays = 0

    def advance(self, rows: Ints, nodes: Ints, uniforms: Floats) -> None:
        """Take a step for each proposal. `uniforms` lie in [0, 1)."""
        weights = self._dependencies[rows, nodes]
        proposals = zip(rows.tolist(), nodes.tolist(), weights.tolist(), uniforms.tolist(), strict=True)
        for row, node, weight, uniform in proposals:
            if uniform * self._weight < weight:
                self._state, self._weight = (row, node), weight
                self._squared_stays += self._stay**2
                self._stays, self._stay = self._stays + 1, 0
            if self._weight:
                self._visits[self._state] += 1
                self._steps, self._stay = self._steps + 1, self._stay + 1

    @property
    def acceptance_rate(self) -> float | None:
        """The fraction of the proposals after the start that were accepted, or None if there were none."""
        return (self._stays - 1) / (self._steps - 1) if self._steps > 1 else None

    @property
    def effective_sample_size(self) -> float:
        """Kish's (Σw)²/Σw², where w is the length of each stay."""
        return self._steps**2 / max(self._squared_stays + self._stay**2, 1)

    def positive_means(self) -> Floats:
        """Each node's mean dependency over the sources where it is positive, or NaN if it was never visited.

        Visits are in proportion to δ, so their plain mean tends to Σδ²/Σδ. It is their harmonic mean that is wanted.
        """
        inverses = np.divide(self._visits, self._dependencies, out=np.zeros_like(self._visits), where=self._visits > 0)
        with np.errstate(invalid="ignore"):
            return np.asarray(self._visits.sum(axis=0) / inverses.sum(axis=0))

    def ratios(self) -> Floats:
        """The paper's Equation 7: at [i, j], the betweenness of i over that of j.

        It is NaN unless the chain visited both nodes, each with a source that depends on the other too.
        """
        overlap: Floats = np.full((len(self._visits.T),) * 2, np.nan)
        for versus in np.flatnonzero(self._visits.any(axis=0)).tolist():
            rows = np.flatnonzero(self._visits[:, versus])
            terms = capped_ratios(self._dependencies[rows], versus)
            overlap[:, versus] = np.average(terms, axis=0, weights=self._visits[rows, versus])
        overlap[overlap == 0] = np.nan
        return overlap / overlap.T
