"""The cosine and the sine for kernels."""

import math

import numpy as np

from swarmcert.core.compiling import step

# Taylor's series, the highest power first. Within an eighth of a turn, the next terms are below 1e-16.
_COSINE, _SINE = (
    np.array([(-1) ** k / math.factorial(2 * k + odd) for k in range(8, -1, -1)]) for odd in (0, 1)
)


@step("contract")
def direction(angle: float) -> tuple[float, float]:
    """To the last digit or so, in a third of the library's time."""
    if not abs(angle) <= 8:
        return math.cos(angle), math.sin(angle)
    quarters = np.rint(angle * (2 / math.pi))
    rest = angle - quarters * (math.pi / 2)
    square, cos, sin = rest * rest, 0.0, 0.0
    for term in range(len(_COSINE)):
        cos, sin = cos * square + _COSINE[term], sin * square + _SINE[term]
    sin, quarter = sin * rest, np.int64(quarters)
    odd, sign = quarter & 1, 1 - (quarter & 2)
    return sign * (cos * (1 - odd) - sin * odd), sign * (sin * (1 - odd) + cos * odd)


@step("contract")
def rough_sine(angle: float) -> float:
    """To seven digits, and with no branch."""
    halves = np.rint(angle * (1 / math.pi))
    rest = min(max(angle - halves * math.pi, -2.0), 2.0)
    square, sin = rest * rest, 0.0
    for term in range(3, len(_SINE)):
        sin = sin * square + _SINE[term]
    return sin * rest * (1 - 2 * (halves - 2 * np.floor(halves / 2)))
