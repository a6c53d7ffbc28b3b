"""Random numbers inside a kernel, for a sample that needs more than its four words."""

import numpy as np

from midpath.kernels.jit import step


@step
def uniform(key: int, counter: int) -> float:
    """The SplitMix64 stream that starts at `key`, as a number in [0, 1)."""
    bits = np.uint64(key) + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
