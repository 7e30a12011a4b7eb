"""How dark the sky is behind a flock, and what shows in that: waves, blackening and dilution.

Darkness is read where each of a few hundred birds appears, so that it follows the flock through any
flight, turn or change of shape. All that is compared is a bird's darkness with its own a moment before.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from swarmcert.core.arrays import Array
from swarmcert.core.geometry import wrap
from swarmcert.topology.fields.density import planar_spacing

TRACERS = 256
BLUR = 2.0
"""The width of the eye's Gaussian, in spacings of the birds in the picture."""
CELLS_PER_BLUR = 2
WIDEST = 200
"""Birds more cells than this from the flock's middle are out of the picture."""

CHANGE = 1.5
"""The factor by which a blackening darkens, and a dilution thins."""
BLACKENED_SHARE = 1 / 3
BLACKENING_TIME, DILUTION_TIME = 1.0, 3.0  # s in which that change must come
LASTING = 0.5  # s for which it must then hold, which is longer than a band takes to pass

BAND_CONTRAST = 1.2
LONGEST_PULSE = 0.8  # s
PULSE_SMOOTHING = 0.08  # s
LINKED_WITHIN = 0.4  # s between the pulses of birds that appear side by side
BAND_SHARE = 0.15
LEAST_CROSSING = 0.25  # s; anything quicker darkens the flock all at once
LEAST_FIT = 0.6
"""The share of the variance in the pulses' times that a front of steady speed must explain."""
TRAIN_GAP = 1.0  # s between the bands of one wave
LEAST_SWERVE = 0.4  # radians to one side and back, within a pulse, that make an escape
STEADY_COURSE = 0.15  # radians; a bird that turns less has not darkened by turning
LONGEST_GAP = 0.2  # s of a bird's record that are interpolated

X, Y, DARKNESS, CROWDING, EAST, NORTH = range(6)
"""The rows of a frame's record: a place in the picture, two logarithms, and a velocity."""


class Spell(NamedTuple):
    time: float
    duration: float
    size: float = math.nan
    speed: float = math.nan


def spells(times: Array, holds: Array, least: float, gap: float) -> list[Spell]:
    """The stretches of at least `least` in which `holds` is true. Those under `gap` apart are joined."""
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False))
    found: list[Spell] = []
    for begin, end in zip(times[edges[::2]].tolist(), times[edges[1::2] - 1].tolist(), strict=True):
        if end - begin >= least * (1 - 1e-6):
            if found and begin - found[-1].time - found[-1].duration < gap:
                begin = found.pop().time
            found.append(Spell(begin, end - begin))
    return found


class Darkness:
    """The record of one flock: for each frame and tracer, its place, darkness, crowding and velocity."""

    def __init__(self, count: int) -> None:
        self._tracers = np.linspace(0, count - 1, min(count, TRACERS)).astype(np.intp)
        self._cell = 0.0
        self._records: list[Array] = []

    def update(self, picture: Array, area: Array, velocity: Array) -> None:
        """Take in where each bird appears, as (n, 2) with NaN if absent, its area and its velocity."""
        record = np.full((6, len(self._tracers)), np.nan, np.float32)
        self._records.append(record)
        seen = np.isfinite(picture[:, 0] + picture[:, 1])
        if seen.sum() < 5:
            return
        self._cell = self._cell or BLUR * (planar_spacing(picture[seen], seen.sum()) or 0.0) / CELLS_PER_BLUR
        if not self._cell:
            return
        x, y = (axis - np.median(axis[seen]) for axis in picture.T)
        seen &= np.maximum(np.abs(x), np.abs(y)) < WIDEST * self._cell
        if not seen.any():
            return
        row, column = (((axis[seen] - axis[seen].min()) / self._cell).astype(np.intp) for axis in (x, y))
        shape = row.max() + 1, column.max() + 1
        cells = np.zeros(len(seen), np.intp)
        cells[seen] = row * shape[1] + column
        sums = [np.bincount(cells[seen], weights, shape[0] * shape[1]) for weights in (area[seen], None)]
        images = np.reshape(sums, (2, *shape))
        images = ndimage.gaussian_filter(images, CELLS_PER_BLUR, mode="constant", truncate=3, axes=(1, 2))
        present = seen[self._tracers]
        traced = self._tracers[present]
        shade = np.log(images.reshape(2, -1)[:, cells[traced]])
        record[:, present] = x[traced], y[traced], *shade, *velocity[traced, :2].T

    def blackenings(self, times: Array) -> list[Spell]:
        darker = self._change(DARKNESS, times, BLACKENING_TIME) >= math.log(CHANGE)
        return self._lasting(times, darker, BLACKENED_SHARE)

    def dilutions(self, times: Array) -> list[Spell]:
        thinner = self._change(CROWDING, times, DILUTION_TIME) <= -math.log(CHANGE)
        return self._lasting(times, thinner, 1 / 2)

    def _series(self, row: int, times: Array) -> Array:
        """(frames, tracers), with dropped detections filled in."""
        series = np.array([record[row] for record in self._records])
        if not np.isnan(series).any():
            return series
        frames = math.ceil(LONGEST_GAP / (times[1] - times[0]) - 1e-6)
        return pd.DataFrame(series).interpolate(limit=frames, limit_area="inside").to_numpy()

    def _change(self, row: int, times: Array, over: float) -> Array:
        series = self._series(row, times)
        return series - series[np.searchsorted(times, times - over * (1 + 1e-6))]

    def _lasting(self, times: Array, changed: Array, share: float) -> list[Spell]:
        """The spells in which `share` of the birds in view have each been changed for `LASTING`."""
        frames = 1 + math.ceil(LASTING / (times[1] - times[0]) - 1e-6)
        changed = ndimage.binary_opening(changed, np.ones((frames, 1), bool))
        present = np.maximum(np.isfinite(self._series(X, times)).sum(axis=1), 1)
        return spells(times, changed.sum(axis=1) >= share * present, 0.0, LASTING)

    def waves(self, times: Array) -> list[Spell]:
        """Trains of bands. Each has the greatest travel of its bands as its size, and their median speed."""
        trains: list[list[Spell]] = []
        end = -math.inf
        for band in sorted(self._bands(times)):
            if band.time - end >= TRAIN_GAP:
                trains.append([])
            trains[-1].append(band)
            end = max(end, band.time + band.duration)
        return [
            Spell(
                train[0].time,
                max(band.time + band.duration for band in train) - train[0].time,
                max(band.size for band in train),
                float(np.median([band.speed for band in train])),
            )
            for train in trains
        ]

    def _bands(self, times: Array) -> Iterator[Spell]:
        frame, tracer, when = _pulses(self._series(DARKNESS, times), times)
        course = np.arctan2(self._series(NORTH, times), self._series(EAST, times))
        kept = ~_turning(course, times)[frame, tracer]
        frame, tracer, when = frame[kept], tracer[kept], when[kept]
        if not len(frame):
            return
        x, y = self._series(X, times), self._series(Y, times)
        places = np.column_stack([x[frame, tracer], y[frame, tracer]]).astype(float)
        present = np.isfinite(x).sum(axis=1)
        first = int(np.argmax(present >= max(5, present.max() / 2)))
        opening = np.column_stack([x[first], y[first]])[np.isfinite(x[first])]
        if len(opening) < 5:
            return
        reach = 3 * (planar_spacing(opening.astype(float), len(opening)) or self._cell / 3)
        tree = cKDTree(np.column_stack([places / reach, when / LINKED_WITHIN]))
        links = tree.query_pairs(1.0, output_type="ndarray")
        graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(len(when), len(when)))
        labels = connected_components(graph, directed=False)[1]
        for label in np.flatnonzero(np.bincount(labels) >= max(10, BAND_SHARE * present.max() / 4)):
            own = np.flatnonzero(labels == label)
            least = max(10, BAND_SHARE * present[frame[own]].max())
            # Pulses are in order of time, so this keeps each bird's first; the rest may be further bands.
            while len(firsts := np.unique(tracer[own], return_index=True)[1]) >= least:
                if band := _front(places[own[firsts]], when[own[firsts]]):
                    yield band
                own = np.delete(own, firsts)


def _pulse_frames(times: Array) -> int:
    return 2 * round(LONGEST_PULSE / (times[1] - times[0]) / 2) + 1


def _turning(course: Array, times: Array) -> Array:
    """Where, in (frames, tracers), a bird is in an ordinary turn, which darkens it as an escape does.

    An escaping bird swerves hard and at once swerves back. A turning one keeps its new course, or only sways.
    """
    steps = np.nan_to_num(wrap(np.diff(course, axis=0, prepend=course[:1])))
    course, window = np.cumsum(steps, axis=0), (_pulse_frames(times), 1)
    swerve = np.maximum(ndimage.white_tophat(course, window), ndimage.black_tophat(course, window))
    changing = ndimage.morphological_gradient(course, window) > STEADY_COURSE
    return changing & (ndimage.maximum_filter(swerve, window) < LEAST_SWERVE)


def _pulses(darkness: Array, times: Array) -> tuple[Array, Array, Array]:
    """The frame, tracer and time of each brief rise and fall in the logarithm of (frame, tracer) darkness."""
    interval = times[1] - times[0]
    missing = np.isnan(darkness)
    smooth = ndimage.gaussian_filter1d(np.nan_to_num(darkness), PULSE_SMOOTHING / interval, axis=0)
    window = _pulse_frames(times)
    excess = ndimage.white_tophat(smooth, size=(window, 1))
    peaks = excess == ndimage.maximum_filter1d(excess, window, axis=0)
    peaks &= excess >= math.log(BAND_CONTRAST)
    # Beside a gap or an end of the record, a rise or a fall alone would pass for a pulse.
    peaks &= ~ndimage.maximum_filter1d(missing, 2 * window + 1, axis=0)
    peaks[: window // 2] = peaks[-(window // 2) :] = False
    frame, tracer = np.nonzero(peaks)
    # A pulse may be flat on top, so its time is that of its centre of mass.
    around = np.clip(frame[:, None] + np.arange(window) - window // 2, 0, len(times) - 1)
    mass = np.maximum(excess[around, tracer[:, None]] - excess[frame, tracer, None] / 2, 0)
    return frame, tracer, (mass * times[around]).sum(axis=1) / mass.sum(axis=1)


def _front(places: Array, when: Array) -> Spell | None:
    """The band that spreads from one point at a steady speed, if one explains the pulses."""
    middle, breadth = places.mean(axis=0), float(np.ptp(places, axis=0).max())
    # Far sources give straight fronts.
    around = np.outer([0.6, 1, 2, 20], np.exp(1j * np.linspace(0, math.tau, 36, endpoint=False))).ravel()
    sources = np.vstack([places, middle + breadth * np.column_stack([around.real, around.imag])])
    distance = np.linalg.norm(places - sources[:, None], axis=2)
    offset, delay = distance - distance.mean(axis=1, keepdims=True), when - when.mean()
    covariance, variance = offset @ delay, np.maximum((offset**2).sum(axis=1), 1e-300)
    best = int(np.argmax(covariance / np.sqrt(variance)))
    if covariance[best] <= 0 or covariance[best] ** 2 < LEAST_FIT * variance[best] * (delay @ delay):
        return None
    speed = float(variance[best] / covariance[best])
    travel = float(np.ptp(np.quantile(distance[best], [0.05, 0.95])))
    if travel / speed < LEAST_CROSSING:
        return None
    return Spell(float(when.min()), float(np.ptp(when)), travel, speed)
