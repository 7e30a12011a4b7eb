"""Angles, arcs, and one agent as another sees it. Points in the plane are complex numbers, x + iy.

Compiled kernels may call `wrap` and `seen_from`, since `core.compiling` registers them.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swarmcert.core.arrays import Array


def wrap(angle: Any) -> Any:
    """The same angle in [-π, π)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def seen_from(heading: Any, x: Any, y: Any) -> tuple[Any, Any]:
    """An offset as distances ahead of, and to the left of, someone with this heading."""
    cos, sin = np.cos(heading), np.sin(heading)
    return cos * x + sin * y, cos * y - sin * x


def relative_states(agents: Array, pursuers: Array) -> Array:
    """Each pursuer's (x, y, θ) in its agent's frame, from poses (x, y, z, heading) that broadcast."""
    offset = pursuers[..., :4] - agents[..., :4]
    return np.stack([*seen_from(agents[..., 3], offset[..., 0], offset[..., 1]), wrap(offset[..., 3])], -1)


def arc(speed: ArrayLike, turn_rate: ArrayLike, time: ArrayLike) -> Array:
    """Where a vehicle that starts along the x axis ends up, as x + iy."""
    turn = np.multiply(turn_rate, time)
    return np.multiply(speed, time) * np.sinc(turn / (2 * np.pi)) * np.exp(0.5j * turn)
