"""Passages too narrow for two abreast. Those coming from one side go through, while the others stand back."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from swarmcert.core.arrays import Array
from swarmcert.proofs.obstacles import ObstacleField

# Distances are in the least that a pair may keep.
_AHEAD = np.arange(0, 8, 0.5)  # where an agent looks for a passage on its way
_WAITS = 4.0
_ALIGNED = 0.7  # the least cosine between two directions that count as one
_MOST_SAMPLES = 200
_FORWARD = np.array([1.0, 0.37, 0.0])  # any direction that few passages are square to


class Doors:
    """`starts` and `ends` are those of the lines between waypoints."""

    def __init__(self, field: ObstacleField, starts: Array, ends: Array, room: float, least: float) -> None:
        lines = ends - starts
        lengths = np.linalg.norm(lines, axis=1)
        # Every passage has a line along one of its sides.
        beside = (field.distance(starts + lines / 2, 2 * room) < 1.3 * room) & (
            lines @ _FORWARD > lengths / 100
        )
        counts = np.minimum(lengths / least, _MOST_SAMPLES // 2).astype(int) * 2 * beside + beside
        line = np.arange(len(lines)).repeat(counts)
        shares = (np.arange(len(line)) - (counts.cumsum() - counts)[line] + 0.5) / counts[line]
        points, axes = starts[line] + shares[:, None] * lines[line], lines[line] / lengths[line, None]
        abreast = least * np.cross(axes, [0, 0, 1]) * np.array([[0.5, 1.1], [-0.5, -1.1]])[..., None, None]
        narrow = (field.distance(points + abreast, 2 * room) < room).any(axis=1).all(axis=0)
        kept = np.unique((points[narrow] / least * 4).round(), axis=0, return_index=True)[1]
        self._tree, self._axes, self._least = cKDTree(points[narrow][kept]), axes[narrow][kept], least
        pairs = self._tree.query_pairs(1.5 * least, output_type="ndarray")
        # Round a bend, the same side would be called by opposite names.
        pairs = pairs[self._axes[pairs].prod(axis=1).sum(axis=1) > _ALIGNED]
        joined = coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(kept), len(kept)))
        self._passage = connected_components(joined, directed=False)[1]

    def allowed(self, here: Array, legs: Array, onward: Array, moving: Array) -> Array:
        """How far each may go along its leg, which is followed by `onward`. Below 0, it must go back."""
        allowed, ahead = np.full(len(here), np.inf), self._least * _AHEAD
        if not self._tree.n:
            return allowed
        first, second = (np.linalg.norm(each, axis=1, keepdims=True) + 1e-300 for each in (legs, onward))
        shares = np.minimum(ahead, first) / first, (ahead - first).clip(0, second) / second
        way = here[:, None] + shares[0][..., None] * legs[:, None] + shares[1][..., None] * onward[:, None]
        points = self._tree.query(way[:, :-1], distance_upper_bound=0.6 * self._least)[1]
        rows = np.flatnonzero((points < self._tree.n).any(axis=1))
        sample = (points[rows] < self._tree.n).argmax(axis=1)
        point = points[rows, sample]
        along = ((way[rows, sample + 1] - way[rows, sample]) * self._axes[point]).sum(axis=1)
        side = np.sign(along) * (np.abs(along) > ahead[1] / 4)
        distance = np.linalg.norm(self._tree.data[point] - here[rows], axis=1) / self._least
        # The nearest count for most, so a stream keeps its turn, but not one at rest. Ties go one way.
        votes = np.bincount(
            self._passage[point], (side + 0.2 * side**2) * np.exp(-2 * distance) * moving[rows]
        )
        waits = side * votes[self._passage[point]] < 0
        allowed[rows[waits]] = (distance[waits] - _WAITS) * self._least
        return allowed
