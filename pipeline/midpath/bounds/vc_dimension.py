"""A fixed sample size from the VC dimension or pseudodimension (Li, Long and Srinivasan, "Improved bounds on the
sample complexity of learning"): N = c·(d + ln(1/δ))/ε² samples in [0, 1] put every mean within ε.

The constant c is universal but unknown. Its customary value comes from experiments.
"""

import math

CONSTANT = 0.5


def dimension(max_positive: int) -> int:
    """Bound the pseudodimension, given that no sample gives a positive amount to more than `max_positive` scores.

    To shatter d samples, each of them must be positive for 2^(d − 1) scores. This holds whatever the amounts are
    and however pairs are drawn.
    """
    return max(max_positive, 1).bit_length()


def size_for(tolerance: float, dimension: int, risk: float) -> int:
    return math.floor(CONSTANT * (dimension - math.log(risk)) / max(tolerance, 1e-100) ** 2) + 1


def error_at(size: int, dimension: int, risk: float) -> float:
    return min(math.sqrt(CONSTANT * (dimension - math.log(risk)) / size), 1.0) if size else 1.0


def is_proved(dimension: int, varying: int) -> bool:
    """Whether Hoeffding's inequality and a union bound over `varying` scores give the same, without relying on c.

    They need (ln(2·varying) + ln(1/δ))/(2ε²) samples. So `dimension(varying)` is always proved.
    """
    return math.log(2 * max(varying, 1)) <= dimension
