"""Ways round obstacles: straight lines between waypoints that stand just off their corners and edges.

No proof rests on this. The distance from every waypoint to a goal is found once, and serves all who go there.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from swarmcert.certification.shield.doors import Doors
from swarmcert.certification.shield.guidance import all_clear
from swarmcert.core.arrays import Array, Record
from swarmcert.core.compiling import kernel, step
from swarmcert.core.errors import InputError
from swarmcert.core.vectors import Vector, length, minus, plus
from swarmcert.games.obstacles import FAR
from swarmcert.proofs.obstacles import BALL, PLANE, ObstacleField, distance_among

MAX_WAYPOINTS = 100_000
_LINES = 400_000  # tried between waypoints: all pairs if there are few, or else the nearest
_NEAREST = 32
_REMEMBERED = 30_000_000  # distances, over all goals
_STAND_OFF = 1.05  # of a waypoint from a face, in the room that an agent needs
_ALONG_EDGE = 9


@step(inline=False)
def _crossing(box: Array, start: Vector, line: Vector, room: float) -> tuple[float, float]:
    """The shares of a line between which it is within `room` of a box along every axis."""
    enters, leaves = 0.0, 1.0
    for axis in range(3):
        low, high = box[0, axis] - room - start[axis], box[1, axis] + room - start[axis]
        if line[axis] != 0:
            low, high = low / line[axis], high / line[axis]
            enters, leaves = max(enters, min(low, high)), min(leaves, max(low, high))
        elif low > 0 or high < 0:
            return 1.0, 0.0
    return enters, leaves


@step(inline=False)
def _sees(field: ObstacleField, every: Array, start: Vector, end: Vector, room: float) -> bool:
    """Whether the line keeps `room` from each obstacle, or nearly as much as its nearer end does."""
    line = minus(end, start)
    for k in range(len(every)):
        enters, leaves = _crossing(field.boxes[k], start, line, room)
        if enters <= leaves:
            one = every[k : k + 1]
            ends = min(distance_among(field, one, 1, *start), distance_among(field, one, 1, *end))
            least = max(min(room, 0.98 * ends), room / 4)
            if not all_clear(field, one, 1, plus(start, line, enters), plus(start, line, leaves), least):
                return False
    return True


@step()
def _row(rows: Array, i: int) -> Vector:
    return rows[i, 0], rows[i, 1], rows[i, 2]


@kernel
def in_sight(field: ObstacleField, starts: Array, ends: Array, room: float) -> Array:
    every, seen = np.arange(len(field.boxes)), np.empty(len(starts), np.bool_)
    for i in range(len(starts)):
        seen[i] = _sees(field, every, _row(starts, i), _row(ends, i), room)
    return seen


@kernel
def best_waypoint(
    field: ObstacleField, points: Array, left: Array, onward: Array, here: Vector, room: float, span: float
) -> int:
    """The one in sight with the shortest way, or -1. Each has a distance `left`, and one `onward`."""
    every, best, least = np.arange(len(field.boxes)), -1, math.inf
    for within in (span, math.inf):
        for k in range(len(points)):
            leg = length(minus(_row(points, k), here))
            if leg <= within and leg + left[k] < least and _sees(field, every, here, _row(points, k), room):
                best, least = k, leg + left[k]
        if best >= 0:
            while onward[best] < len(points) and _sees(field, every, here, _row(points, onward[best]), room):
                best = onward[best]
            break
    return best


def _faces(part: Record) -> list[tuple[float, ...]]:
    """Rows of an outward normal and an offset, for a plane or a box."""
    lower = np.array([part.x, part.y, part.z])
    faces = [(*lower, part.offset)]
    if part.kind != PLANE:
        upper = np.array([part.upper_x, part.upper_y, part.upper_z])
        faces = [*np.column_stack([np.eye(3), upper]), *np.column_stack([-np.eye(3), -lower])]
    return [tuple(part.sign * np.array(face)) for face in faces if abs(face[3]) < FAR / 2]


def _round_ball(part: Record, off: float, level: float | None, heights: Array) -> Array:
    """Rings of points, each in sight of the next."""
    count = int(np.clip(5 * math.sqrt(part.offset / off), 8, 64))
    radius = (part.offset + off) / math.cos(math.pi / count) ** (1 + (level is None))
    if level is None and part.use_z:
        heights = part.z + radius * np.sin(np.linspace(-np.pi / 2, np.pi / 2, count // 2 + 1))
    heights = heights if level is None else np.array([level])
    radii = np.sqrt(np.maximum(radius**2 - (part.use_z * (heights - part.z)) ** 2, 0))
    ring = part.x + 1j * part.y + np.outer(radii, np.exp(2j * np.pi * np.arange(count) / count))
    return np.column_stack([ring.real.ravel(), ring.imag.ravel(), heights.repeat(count)])


def _along_edges(faces: Array, off: float, level: float | None, box: Array) -> Array:
    """Points on the lines where two faces meet once moved out by `off`: at `level`, or across `box`."""
    one, other = (faces[k] for k in np.triu_indices(len(faces), 1))
    lines = np.cross(one[:, :3], other[:, :3])
    meet = np.linalg.norm(lines if level is None else lines[:, 2:], axis=1) > 0.05
    one, other, lines = one[meet], other[meet], lines[meet] / np.linalg.norm(lines[meet], axis=1)[:, None]
    sides = np.column_stack([one[:, 3] + off, other[:, 3] + off, lines @ box.mean(axis=0)])
    middles = np.linalg.solve(np.stack([one[:, :3], other[:, :3], lines], axis=1), sides[..., None])[..., 0]
    if level is not None:
        return middles + lines * (level - middles[:, 2:]) / lines[:, 2:]
    shares = np.linspace(-0.5, 0.5, _ALONG_EDGE)[:, None, None]
    return (middles + shares * lines * (np.abs(lines) @ (box[1] - box[0]))[:, None]).reshape(-1, 3)


def _waypoints(field: ObstacleField, room: float, level: float | None, floor: float) -> Array:
    # An endless side ends a little beyond all that has an end.
    bounds = np.ma.masked_outside(field.boxes.reshape(-1, 3), -FAR / 2, FAR / 2)
    region = np.array([bounds.min(axis=0).filled(0), bounds.max(axis=0).filled(0)])
    region += np.array([[-1], [1]]) * max(np.ptp(region, axis=0).max() / 4, 4 * room)
    found, off = [np.zeros((0, 3))], _STAND_OFF * room
    for parts, box in zip(np.split(field.parts, field.starts[1:-1]), field.boxes, strict=True):
        box = (box + np.array([[-off], [off]])).clip(*region)
        box[:, 2] = box[:, 2].clip(floor + 2 * off)
        faces = [face for part in parts if part.kind != BALL for face in _faces(part)]
        found.append(_along_edges(np.reshape(faces, (-1, 4)), off, level, box))
        heights = np.linspace(box[0, 2], box[1, 2], _ALONG_EDGE)
        found += [
            _round_ball(part, off, level, heights) for part in parts if part.kind == BALL and part.sign > 0
        ]
    points = np.concatenate(found)
    points = points[np.unique((points / room).round(3) + 0.0, axis=0, return_index=True)[1]]
    return points[(field.distance(points, 2 * room) >= room) & (points[:, 2] >= floor + room)]


def open_level(field: ObstacleField, room: float) -> float | None:
    """If all that can be gone round is upright, a height at which ground and ceiling are out of the way."""
    sizes, parts = np.diff(field.starts), field.parts
    # A lone fence or plane leaves a convex space.
    convex = np.repeat((sizes == 1) & np.isinf(field.boxes).all(axis=(1, 2)), sizes)
    if parts["tall"][~convex].any():
        return None
    tall = parts[parts["tall"] > 0]
    heights = np.where(tall["kind"] == PLANE, tall["z"] * tall["offset"], [tall["z"], tall["upper_z"]])
    tried = np.add.outer(heights[np.abs(heights) < FAR / 2], [2 * room, -2 * room]).ravel().tolist()
    return max(tried, key=lambda level: len(_waypoints(field, room, level, -math.inf)), default=0.0)


class Roadmap:
    """For agents that need `room`: in the plane at the height `level`, or anywhere above `floor`.

    Two of them keep `least` apart.
    """

    def __init__(
        self, field: ObstacleField, room: float, least: float, level: float | None, floor: float
    ) -> None:
        self._field, self._room, self.level = field, room, level
        self._points = points = _waypoints(field, room, level, floor if level is None else -math.inf)
        self._ways: dict[bytes, tuple[Array, Array]] = {}
        if (count := len(points)) > MAX_WAYPOINTS:
            raise InputError(
                f"these obstacles need {count:,} waypoints, and `towards` takes {MAX_WAYPOINTS:,}; merge "
                "some, or give boxes and balls in x and y alone"
            )
        tried = min(max(_LINES // (count + 1), _NEAREST), count)
        lengths, others = (
            np.reshape(each, (count, tried)) for each in cKDTree(points).query(points, max(tried, 1))
        )
        self._span = float(np.median(lengths[:, _NEAREST - 1])) if count > _NEAREST else math.inf
        ones, others = np.arange(count).repeat(tried), others.ravel()
        seen = in_sight(field, points[ones], points[others], room)
        lines = csr_array((lengths.ravel()[seen], (ones[seen], others[seen])), (count + 1, count + 1))
        self._lines = lines.maximum(lines.T).tocsr()
        ones, others = self._lines.nonzero()
        self.doors = Doors(field, points[ones], points[others], room, least)

    def _way_to(self, goal: Array) -> tuple[Array, Array]:
        """Each waypoint's distance from the goal, and the next on the way. The goal is the last of them."""
        if (key := goal.tobytes()) not in self._ways:
            points, lines = self._points, self._lines
            if len(self._ways) * len(points) > _REMEMBERED or len(self._ways) > MAX_WAYPOINTS:
                self._ways.clear()
            seen = np.flatnonzero(in_sight(self._field, np.tile(goal, (len(points), 1)), points, self._room))
            lengths = np.append(lines.data, np.linalg.norm(points[seen] - goal, axis=1) + 1e-300)
            starts = np.append(lines.indptr[:-1], len(lengths))
            graph = csr_array(
                (lengths, np.append(lines.indices, seen).astype("i4"), starts.astype("i4")), lines.shape
            )
            left, onward = dijkstra(graph, indices=len(points), return_predecessors=True)
            self._ways[key] = left, onward.astype(np.int32)
        return self._ways[key]

    def ways(self, starts: Array, goals: Array) -> tuple[Array, Array, Array]:
        """For each start, the next two places to head for, and how far its goal is from the first of them.

        They are the goal itself if it is in sight, or if there is no way round: the distance is then NaN.
        """
        first, second, beyond = goals.copy(), goals.copy(), np.zeros(len(goals))
        field, points = self._field, self._points
        for i in np.flatnonzero(~in_sight(field, starts, goals, self._room)):
            left, onward = self._way_to(goals[i])
            best = best_waypoint(field, points, left, onward, tuple(starts[i]), self._room, self._span)
            beyond[i] = left[best] if best >= 0 else math.nan
            if best >= 0:
                first[i] = points[best]
                second[i] = points[onward[best]] if onward[best] < len(points) else goals[i]
        return first, second, beyond
