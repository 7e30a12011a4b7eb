"""Where agents are, in space or seen from above: a Gaussian on each, as wide as their spacing asks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.measures.neighbours import own_neighbours
from swarmcert.topology.fields.kernels import convolve, deposit, nearest_squared
from swarmcert.topology.fields.patch_grid import Box, PatchGrid
from swarmcert.topology.fields.persistence import CORNERS, regions

KERNEL_REACH = 3.0
"""Where the Gaussian is cut off, in smoothing lengths."""
SPACING_SAMPLE = 256
SPACING_RANK = 4
VOLUME_QUERIES = 64
# By the number of axes.
BLOCKS_ACROSS = {2: 128, 3: 48}
COMPACT = {2: 15_000, 3: 60_000}
"""In smoothing lengths, squared or cubed: a box this small is cheaper to grid than to divide."""
FINE_VOXELS = 2_000
"""In cubed smoothing lengths: a larger volume gets coarser cells, up to twice as wide."""
MAX_CELLS = {2: 4_000_000, 3: 1_000_000}


def _usual_reach(points: Array, queries: Array, axes: int, count: int) -> tuple[float, float]:
    """The median distance from a query to its fourth nearest point, and how many points that holds.

    In a group of few, a nearer neighbour stands in. The distance is 0 if all points coincide.
    """
    # Agents on one spot say nothing about the distance between spots, so zeros are left out.
    nearest = np.empty((own_neighbours(count, SPACING_RANK) + 1, len(queries)))
    nearest_squared(np.ascontiguousarray(points), queries.T.copy(), axes, nearest)
    nearest.sort()
    medians = (
        [each for each in nearest[:-1, len(queries) // 2].tolist() if each < math.inf] if len(queries) else []
    )
    # The median of a Gamma(rank) count is close to rank - 1/3. Animals keep their nearest further off.
    return math.sqrt(medians[-1]) if medians else 0.0, max(len(medians), 2) - 1 / 3


def planar_spacing(sample: Array, count: int) -> float | None:
    """1/√density around a typical one of `count` agents, from a sample; None if all coincide."""
    sample = sample[:: max(1, len(sample) // SPACING_SAMPLE)]
    radius, within = _usual_reach(sample, sample, 2, count)
    return radius * math.sqrt(math.pi / within * len(sample) / count) if radius else None


def volume_spacing(sample: Array, count: int) -> float | None:
    """The same in space: 1/∛density."""
    radius, within = _usual_reach(sample, sample[:: max(1, len(sample) // VOLUME_QUERIES)], 3, count)
    return radius * (4 / 3 * math.pi / within * len(sample) / count) ** (1 / 3) if radius else None


def default_smoothing(spacing: float, count: int, axes: int = 2) -> float:
    """Wide enough to hide chance gaps, and wider in a large flock, to bound the cost."""
    return spacing * (
        max(1.5, math.sqrt(count) / 60) if axes == 2 else 1.25 * max(1.0, count / 4000) ** (1 / 6)
    )


def bounds(points: Array) -> Box:
    return points.min(axis=1).tolist(), points.max(axis=1).tolist()


def _cells(box: Box, smoothing: float, axes: int) -> float:
    """The size of the box that the Gaussians cover, in cells one smoothing length wide."""
    return math.prod([(box[1][axis] - box[0][axis]) / smoothing + 2 * KERNEL_REACH for axis in range(axes)])


Cluster = tuple[Array, Array | None, Box]
"""Points, their columns among all (None if they are all), and their bounds."""


def _clusters(whole: Cluster, smoothing: float, least: float, axes: int) -> Iterator[Cluster]:
    """Groups whose Gaussians do not touch, without the groups of fewer than `least`."""
    points, rows, box = whole
    if _cells(box, smoothing, axes) <= COMPACT[axes]:
        yield whole
        return
    low, high = np.array(box)[:, :axes]
    apart = 2 * KERNEL_REACH * smoothing
    block = max(apart, (high - low).max() / BLOCKS_ACROSS[axes])
    across = ((high - low) / block).astype(np.intp) + 1
    blocks = np.zeros(points.shape[1], np.intp)
    for axis in range(axes):
        blocks = blocks * across[axis] + ((points[axis] - low[axis]) / block).astype(np.intp)
    occupied = np.bincount(blocks, minlength=across.prod()).reshape(across) > 0
    labels = regions(occupied, occupied, CORNERS).labels
    if labels.max() == 1:
        yield whole
        return
    group = labels.astype(np.int16).ravel()[blocks]
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    ends = np.cumsum(sizes)
    for label in np.flatnonzero(sizes >= least):
        own = order[ends[label] - sizes[label] : ends[label]]
        members = points.take(own, axis=1)
        cluster = members, own if rows is None else rows[own], bounds(members)
        if block == apart:
            yield cluster
        else:
            yield from _clusters(cluster, smoothing, least, axes)


@lru_cache(maxsize=8)
def _taps(resolution: float, reach: int) -> Array:
    """A Gaussian of height 1, less the variance of 1/6 that sharing an agent between cells has added."""
    taps = np.exp(-(np.arange(-reach, reach + 1) ** 2) / (2 * max(resolution**2 - 1 / 6, 0.1)))
    return taps / taps.sum() * resolution * math.sqrt(2 * math.pi)


class Density:
    """The density of the agents in the columns of `points`, over its first `axes` rows, which are finite.

    It is in units of the flock's typical density, so one level serves sheep and starlings. Groups too
    few to reach `floor` are left out. The unit is at most the density of `ceiling` agents on one spot.
    """

    def __init__(
        self,
        points: Array,
        box: Box,
        *,
        axes: int = 2,
        spacing: float,
        smoothing: float,
        resolution: float,
        floor: float,
        ceiling: float = math.inf,
    ) -> None:
        # What a typical agent has under its own Gaussian, which in a small flock is nearly everyone.
        typical = 1 / ((spacing / smoothing / math.sqrt(2 * math.pi)) ** axes + 1 / points.shape[1])
        typical = min(typical, ceiling)
        self.ceiling = ceiling / typical
        self._clusters = list(_clusters((points, None, box), smoothing, max(1.0, floor * typical), axes))
        boxes = [box for *_, box in self._clusters]
        cells = sum([_cells(box, smoothing, axes) for box in boxes])
        if axes == 3:
            resolution *= min(max((FINE_VOXELS / max(1.0, cells)) ** (1 / 3), 0.5), 1.0)
        resolution = min(resolution, (MAX_CELLS[axes] / max(1.0, cells)) ** (1 / axes))
        # In space the border is most of the grid, so it is kept as thin as will stay empty.
        reach = math.ceil((KERNEL_REACH if axes == 2 else 2.0) * resolution)
        margins = (reach + 1.5, reach + 2.0) if axes == 2 else (reach + 1.01, reach + 1.01)
        self._taps = (_taps(resolution, reach) * typical ** (-1 / axes)).astype(np.float32)
        self.grid = PatchGrid.pack(smoothing / resolution, boxes, margins, axes)

    def field(self, chosen: Array) -> Array:
        """The image of the agents in the mask `chosen`."""
        cell, patches, shape = self.grid
        image, spare = np.zeros(math.prod(shape), np.float32), np.empty(math.prod(shape), np.float32)
        for patch, (points, rows, _) in enumerate(self._clusters):
            deposit(image, points, chosen if rows is None else chosen[rows], cell, patches, patch)
        stride = 1
        for side in shape[::-1]:
            convolve(image, self._taps, stride, spare)
            image, spare, stride = spare, image, stride * side
        return image.reshape(shape)
