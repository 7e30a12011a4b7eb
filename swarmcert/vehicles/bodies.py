"""The room that two vehicles leave each other: an upright ellipsoid round one, for the other to avoid."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from swarmcert.core.arrays import LARGEST
from swarmcert.core.errors import InputError

MOST_STRETCH = 100
"""How many times longer one axis of a separation may be than the other."""


def separation_of(given: Any) -> tuple[float, float]:
    """The distances across, and up and down, from one number or a pair."""
    listed = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)
    axes = list(given) if listed else [given, given]
    numbers = len(axes) == 2 and all(isinstance(axis, Real) and not isinstance(axis, bool) for axis in axes)
    if not numbers or not all(1 / LARGEST <= axis <= LARGEST for axis in axes):
        raise InputError(
            f"separation is {given!r:.80}; give a finite number above 0, or two: across, and up and down"
        )
    if max(axes) > MOST_STRETCH * min(axes):
        raise InputError(f"separation is {given!r}; give two within {MOST_STRETCH} times of each other")
    return float(axes[0]), float(axes[1])


def pair_axes(across: float, upward: float, radii: Any, errors: Any) -> tuple[Any, Any]:
    """The half-axes, across and upward, of the ellipsoid that two planned positions must stay out of.

    Args:
        across: the horizontal separation.
        upward: the vertical one.
        radii: the sum of the two vehicles' radii. It adds to both axes, and to a tall one in proportion,
            since a larger drone has a longer downwash.
        errors: the sum of their position errors, in a straight line.
    """
    across, upward = across + radii, upward + radii * max(upward / across, 1.0)
    # Adding the errors to each axis would not cover a slanting error. By Cauchy and Schwarz, this does.
    least = np.minimum(across, upward)
    growth, padding = 1 + errors / least, least * errors
    return np.sqrt(growth * (across**2 + padding)), np.sqrt(growth * (upward**2 + padding))
