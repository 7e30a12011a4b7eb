"""What is usual for each animal: its interval between fixes, its speed, and the noise in its positions.

Each is a quantile of a bounded sample of the animal's fixes, so gaps and jumps do not sway it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.tracks.motion.fixes import Fixes
from swarmcert.tracks.motion.kernels import LINKED
from swarmcert.tracks.parsing.table import BLOCK_ROWS

_SAMPLE = 400
_GOLDEN = (math.sqrt(5) - 1) / 2
_NORMAL_80 = 1.794  # The 80th percentile of the length of a standard normal vector in the plane.
_NORMAL_99 = 3.035


class Typical(NamedTuple):
    """One entry an animal; NaN where it has too few fixes to tell."""

    interval: Array
    speed: Array
    top_speed: Array
    """The 95th percentile."""
    noise: Array
    """The standard deviation of one coordinate."""


def _quantile(samples: Array, share: float, least: int) -> Array:
    counts = np.isfinite(samples).sum(axis=1)
    places = (np.maximum(counts - 1, 0) * share).astype(int)
    chosen = np.sort(samples, axis=1)[np.arange(len(samples)), places]
    return np.where(counts >= least, chosen, np.nan)


def _survey(fixes: Fixes, first: Array, counts: Array, width: int, links: Array | None) -> tuple[Array, ...]:
    places, counts = np.arange(width), counts[:, None]
    # Golden-ratio spacing cannot fall in step with a logger's duty cycle.
    offsets = np.where(counts <= width, places, (places * _GOLDEN % 1 * counts).astype(int))
    rows = np.minimum(first[:, None, None] + offsets[..., None] + np.arange(4), len(fixes.time) - 1)
    time = np.where(offsets[..., None] + np.arange(4) < counts[..., None], fixes.time[rows], np.nan)
    position = fixes.position[rows] - fixes.position[rows[..., :1]]
    interval = time[..., 1] - time[..., 0]
    speed = np.linalg.norm(position[..., 1, :], axis=-1) / interval
    # The third divided difference is zero on any parabola, so on a smooth track it is all noise.
    weights = 1 / (time[..., None] - time[..., None, :] + np.eye(4)).prod(axis=-1)
    weights /= np.linalg.norm(weights, axis=-1, keepdims=True)
    roughness = np.linalg.norm(np.einsum("ask,askd->asd", weights, position[..., :2]), axis=-1)
    noise = _quantile(roughness, 0.8, 8) / _NORMAL_80
    if links is not None:
        roughness[(links[rows[..., :3]] != LINKED).any(axis=-1)] = np.nan
        noise = np.fmax(noise, _quantile(roughness, 0.99, 8) / _NORMAL_99)
    moving = np.where(speed > 0, speed, np.nan)
    return _quantile(interval, 0.5, 1), _quantile(moving, 0.5, 1), _quantile(speed, 0.95, 1), noise


def survey(fixes: Fixes, links: Array | None = None) -> Typical:
    """With `links`, which mark the jumps, the noise is widened to cover a heavy tail."""
    counts = np.diff(fixes.starts)
    width = int(min(_SAMPLE, counts.max(), 4 * counts.mean() + 12))
    group = max(BLOCK_ROWS // 4 // width, 1)
    parts = [
        _survey(fixes, fixes.starts[:-1][at : at + group], counts[at : at + group], width, links)
        for at in range(0, len(counts), group)
    ]
    return Typical(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def middle(values: Array, default: float) -> float:
    """The lower median of the values that are known."""
    known = np.sort(values[np.isfinite(values)])
    return float(known[(len(known) - 1) // 2]) if len(known) else default
