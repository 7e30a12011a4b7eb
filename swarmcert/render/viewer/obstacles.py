"""Obstacles as triangles. Those without end are cut to a box round the run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import trimesh

from swarmcert.core.arrays import Array
from swarmcert.games.obstacles import Obstacle
from swarmcert.proofs.obstacles import obstacle_field
from swarmcert.render.raster import rays
from swarmcert.render.surroundings import Surroundings
from swarmcert.render.viewer.bodies import Mesh
from swarmcert.render.viewer.surfaces import NOTHING, joined, zero_level

CELLS = 300_000
"""For all the obstacles together that are traced from their distance."""
_CUBE = trimesh.creation.box(bounds=[(0, 0, 0), (1, 1, 1)])
_CUBE_EDGES = _CUBE.vertices[_CUBE.face_adjacency_edges[_CUBE.face_adjacency_angles > 1]]


class Scenery(NamedTuple):
    """Triangles face the free side, and only that side is drawn, so a camera in an obstacle sees out."""

    solids: Mesh
    fences: Mesh
    """And whatever else has no end. They are drawn faintly, since they would hide the rest."""
    edges: Array
    """(n, 2, 3)"""
    ground: float | None
    """The height of the ground, which the floor shows."""


def _bounds(obstacle: Obstacle, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The box that holds the shape itself, without its `within`. These limits stand in for open sides."""
    lower, upper, axes = lower.copy(), upper.copy(), list(obstacle.spans)
    if obstacle.centre is not None and obstacle.radius is not None:
        lower[axes], upper[axes] = np.add(obstacle.centre, [[-obstacle.radius], [obstacle.radius]])
    elif obstacle.lower is not None and obstacle.upper is not None:
        slack = 3 * (upper - lower)[axes]
        limits = lower[axes] - slack, upper[axes] + slack
        lower[axes], upper[axes] = np.clip([obstacle.lower, obstacle.upper], *limits)
    return lower, upper


def _unit_ball(axes: tuple[int, ...], *, fine: bool) -> Mesh:
    """A ball in these axes of the unit cube: a sphere, a cylinder or a slab."""
    if len(axes) == 1:
        return Mesh(_CUBE.vertices, _CUBE.faces)
    if len(axes) == 3:
        ball = trimesh.creation.icosphere(3 if fine else 1, radius=0.5)
        return Mesh(ball.vertices + 0.5, ball.faces)
    ball = trimesh.creation.cylinder(0.5, 1, sections=48 if fine else 12)
    return Mesh(np.roll(ball.vertices, 3 - sum(axes) - 2, axis=1) + 0.5, ball.faces)


def _traced(obstacle: Obstacle, lower: Array, upper: Array, nodes: int) -> Mesh:
    boxes = np.array(
        [_bounds(part, lower, upper) for part in obstacle.parts if not part.fence] or [(lower, upper)]
    )
    low, high = boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0)
    if (low >= high).any():
        return NOTHING
    pad = (high - low) * 0.5 / nodes
    return zero_level(obstacle_field((obstacle,)).distance, low - pad, high + pad, (nodes,) * 3)


def scenery(obstacles: Sequence[Obstacle], lower: Array, upper: Array) -> Scenery:
    surroundings = Surroundings(obstacles, lower[2], upper[2])
    ground = None if np.isnan(surroundings.ground) else surroundings.ground
    lower = np.append(lower[:2], surroundings.floor)
    level = (surroundings.materials == rays.GROUND) & np.isfinite(surroundings.boxes[:, 1, 2])
    nodes = int(np.clip((CELLS / max(sum(bool(each.within) for each in obstacles), 1)) ** (1 / 3), 6, 56))
    balls: dict[tuple[int, ...], Mesh] = {}
    solids, fences, edges = [NOTHING], [NOTHING], [np.empty((0, 2, 3))]
    for index in np.flatnonzero(~level).tolist():
        obstacle = obstacles[index]
        if obstacle.within or obstacle.shape not in ("ball", "box"):
            mesh = _traced(obstacle, lower, upper, nodes if obstacle.within else 4)
        else:
            low, high = _bounds(obstacle, lower, upper)
            unit = Mesh(_CUBE.vertices, _CUBE.faces)
            if obstacle.shape == "box":
                edges.append(low + _CUBE_EDGES * (high - low))
            else:
                if obstacle.spans not in balls:
                    balls[obstacle.spans] = _unit_ball(obstacle.spans, fine=len(obstacles) <= 300)
                unit = balls[obstacle.spans]
            faces = unit.faces
            if obstacle.fence:
                lids = (np.ptp(unit.vertices[faces, 2], axis=1) == 0) & (2 not in obstacle.spans)
                faces = faces[~lids, ::-1]
            mesh = Mesh(low + unit.vertices * (high - low), faces)
        (fences if surroundings.materials[index] == rays.CURTAIN else solids).append(mesh)
    return Scenery(joined(solids), joined(fences), np.vstack(edges), ground)
