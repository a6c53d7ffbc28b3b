"""Tell which scores have the same vector of samples, without keeping the vectors.

A vector's fingerprint is the sum of hash(sample number, amount) over its positive amounts, modulo 2^64, so it
merges across batches like any other sum. Sums are floats, so it is kept in four columns of 16 bits, after Σf and
Σf². Those add exactly for 2^37 samples.
"""

import numpy as np
from numpy.typing import NDArray

from midpath.bounds.sums import Sums
from midpath.kernels.arrays import Floats, Ints

_Words = NDArray[np.uint64]
_SHIFTS = np.arange(0, 64, 16, dtype=np.uint64)


def fingerprint_terms(samples: Ints, amounts: Floats) -> list[Floats]:
    """What each amount adds to each column of its score. `samples` are numbered within their phase."""
    hashes = _mixed(_mixed(samples.astype(np.uint64)) + amounts.view(np.uint64))
    return [amounts, amounts**2, *(((hashes >> shift) & np.uint64(0xFFFF)).astype(float) for shift in _SHIFTS)]


def distinct_squares(sums: Sums) -> Floats:
    """The squared norm of each distinct vector, the zero vector among them."""
    rows = sums.values[sums.values[:, 0] > 0]
    fingerprints = (rows[:, 2:].astype(np.uint64) << _SHIFTS).sum(axis=1, dtype=np.uint64)
    order = np.lexsort((rows[:, 1], fingerprints))
    fingerprints, squares = fingerprints[order], rows[order, 1]
    is_new = np.ones(len(rows), bool)
    is_new[1:] = (fingerprints[1:] != fingerprints[:-1]) | (squares[1:] != squares[:-1])
    return np.append(squares[is_new], 0.0)


def _mixed(words: _Words) -> _Words:
    """One step of SplitMix64."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
