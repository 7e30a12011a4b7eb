"""What the report works out from the frames: topology across scales, and the events of each attack.

Where a run does not allow one, the page gives the reason in its place.
"""

from __future__ import annotations

import base64
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import imageio.v3 as imageio
import numpy as np

from swarmcert import topology
from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.render import theme
from swarmcert.render.charts import round_ticks
from swarmcert.render.film import Film
from swarmcert.topology.ground.observer import Sightings, observe

if TYPE_CHECKING:
    from swarmcert.runs import Run

FEWEST_FOR_A_SHAPE = 5
MOST_WATCHED_FRAMES = 10_000
"""The observer keeps a few kilobytes for each, and a report's memory must not grow with the run."""
COLUMNS = 256
TITLES = ("Parts β₀", "Loops β₁", "Cavities β₂")
COUNTS: dict[str, theme.Colour] = {
    "0": theme.PANEL,
    "1": (50, 62, 128),
    "2": (38, 122, 150),
    "3": (52, 176, 130),
    "4": (160, 212, 76),
    "5 or more": (250, 232, 96),
}
UNKNOWN: theme.Colour = (62, 66, 78)


@dataclass(frozen=True)
class Scales:
    """CROCKER plots."""

    flock: str
    pictures: dict[str, str]
    """PNG files in base 64, by title."""
    ticks: list[tuple[float, str]]
    """Radii, and how far down each lies."""
    sampled: bool


def crocker_picture(counts: Array, radii: Array, error: Array) -> Array:
    """`counts` is (time, radius). Time runs to the right and the radius upward."""
    picture = np.array(list(COUNTS.values()), np.uint8)[np.minimum(counts, len(COUNTS) - 1)]
    picture[radii < error[:, None]] = UNKNOWN
    return picture.transpose(1, 0, 2)[::-1]


def across_scales(run: Run, film: Film) -> Scales | str | None:
    """Of the largest flock."""
    if max(run.roster.flock_sizes, default=0) < FEWEST_FOR_A_SHAPE or "plan" in run.summary:
        return None
    flock = run.roster.flocks[int(np.argmax(run.roster.flock_sizes))]
    try:
        found = topology.crocker(run, flock=flock)
    except InputError as error:
        return str(error)
    shown = np.linspace(film.playback.start, film.playback.end, COLUMNS)
    nearest = np.abs(found.times - shown[:, None]).argmin(axis=1)
    pictures = {}
    for title, counts in zip(TITLES, found.betti, strict=False):
        picture = crocker_picture(counts[nearest], found.radii, found.error[nearest])
        pictures[title] = base64.b64encode(imageio.imwrite("<bytes>", picture, extension=".png")).decode()
    half_step = (found.radii[1] - found.radii[0]) / 2
    low, high = found.radii[0] - half_step, found.radii[-1] + half_step
    radii = [radius for radius in round_ticks(0, high, 4) if low <= radius <= high] if high > low else []
    ticks = [((high - radius) / (high - low), theme.plain_number(radius)) for radius in radii]
    return Scales(flock, pictures, ticks, bool(found.error.any()))


def attacks(run: Run, film: Film) -> Sightings | str | None:
    """As seen from where the sky view's camera stands."""
    if not run.roster.pursuers or run.roster.agent_count < FEWEST_FOR_A_SHAPE:
        return None
    azimuth, gravity, playback = math.degrees(film.azimuth), film.settings.gravity, film.playback
    if np.count_nonzero((playback.start <= run.times) & (run.times <= playback.end)) > MOST_WATCHED_FRAMES:
        return f"a report counts up to {MOST_WATCHED_FRAMES:,} frames; run.sightings counts them all"
    try:
        return observe(run, azimuth=azimuth, gravity=gravity, start=playback.start, end=playback.end)
    except InputError as error:
        return str(error)
