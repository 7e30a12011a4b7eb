"""Birds in perspective, each darkening the sky by the area that it shows to the camera.

A bird in a level turn banks by atan(speed × turn rate / gravity), which tilts its wings toward or away from
the eye. A turn that crosses a flock therefore shows as a moving band, with nothing drawn to order.
"""

import math

import numpy as np
from numpy import float32 as f32

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel
from swarmcert.measures.sight import BODY_AREA, WING_AREA
from swarmcert.render.raster.kernels import splat

# Corners are (ahead, left, up) in wingspans. A wing's `up` is the reach of its beat. Seen from above, they
# cover WING_AREA.
TRIANGLES = np.array(
    [
        [[0.17, 0.0, 0.0], [-0.09, 0.0, 0.0], [0.12, 0.22, 0.10]],
        [[0.12, 0.22, 0.10], [-0.09, 0.0, 0.0], [-0.14, 0.5, 0.28]],
        [[0.17, 0.0, 0.0], [-0.09, 0.0, 0.0], [0.12, -0.22, 0.10]],
        [[0.12, -0.22, 0.10], [-0.09, 0.0, 0.0], [-0.14, -0.5, 0.28]],
        [[0.28, 0.0, 0.0], [-0.33, 0.055, 0.0], [-0.33, -0.055, 0.0]],
        [[0.28, 0.0, 0.0], [-0.33, 0.0, 0.0], [0.08, 0.0, -0.11]],
    ]
)
WING_TRIANGLES = 4
BATCH = 512


@kernel
def _splat_shape(layer: Array, x: float, y: float, axes: Array, beat: float, darkness: float) -> None:
    """Spread each triangle's area over a lattice inside it. `axes` are the body's, in pixels."""
    for index in range(len(TRIANGLES)):
        lift = beat if index < WING_TRIANGLES else 1.0
        for corner in range(3):
            ahead, left, up = TRIANGLES[index, corner]
            for axis in range(2):
                axes[3 + corner, axis] = (
                    ahead * axes[0, axis] + left * axes[1, axis] + up * lift * axes[2, axis]
                )
        ux, uy = axes[4, 0] - axes[3, 0], axes[4, 1] - axes[3, 1]
        vx, vy = axes[5, 0] - axes[3, 0], axes[5, 1] - axes[3, 1]
        steps = 1 + int(min(0.8 * math.sqrt(max(ux * ux + uy * uy, vx * vx + vy * vy)), 100.0))
        weight = darkness * abs(ux * vy - uy * vx) / (steps * (steps + 1))
        for first in range(steps):
            for second in range(steps - first):
                u, v = (first + 1 / 3) / steps, (second + 1 / 3) / steps
                splat(layer, x + axes[3, 0] + u * ux + v * vx, y + axes[3, 1] + u * uy + v * vy, weight)


@kernel
def _project(
    seen: Array, position: Array, velocity: Array, turn_rate: Array, camera: Array, gravity: float
) -> None:
    """Fill the rows of `seen`, in single precision and without a branch, so that the loop is vectorised.

    They are x and y over depth; 1 / depth; how squarely the wings face the eye; and the cosine and sine
    of the heading and of the bank. Positions and velocities are flattened.
    """
    ex, ey, ez = camera[0, 0], camera[0, 1], camera[0, 2]
    rx, ry = f32(camera[1, 0]), f32(camera[1, 1])
    dx, dy, dz = f32(camera[2, 0]), f32(camera[2, 1]), f32(camera[2, 2])
    fx, fy, fz = f32(camera[3, 0]), f32(camera[3, 1]), f32(camera[3, 2])
    zero, one, per_gravity = f32(0), f32(1), f32(1 / gravity)
    for bird in range(len(turn_rate)):
        px, py, pz = (
            f32(position[3 * bird] - ex),
            f32(position[3 * bird + 1] - ey),
            f32(position[3 * bird + 2] - ez),
        )
        vx, vy = f32(velocity[3 * bird]), f32(velocity[3 * bird + 1])
        level = math.sqrt(vx * vx + vy * vy)
        hx, hy = vx / level if level > zero else one, vy / level if level > zero else zero
        lean = level * f32(turn_rate[bird]) * per_gravity
        lean = lean if lean == lean else zero
        upright = one / math.sqrt(one + lean * lean)
        # The wings' normal leans into the turn.
        facing = abs(lean * (hx * py - hy * px) + pz) * upright / math.sqrt(px * px + py * py + pz * pz)
        nearness = one / (px * fx + py * fy + pz * fz)
        seen[bird] = (px * rx + py * ry) * nearness
        seen[BATCH + bird] = (px * dx + py * dy + pz * dz) * nearness
        seen[2 * BATCH + bird], seen[3 * BATCH + bird] = nearness, facing
        seen[4 * BATCH + bird], seen[5 * BATCH + bird] = hx, hy
        seen[6 * BATCH + bird], seen[7 * BATCH + bird] = upright, lean * upright


@kernel
def splat_birds(
    layer: Array,
    position: Array,
    velocity: Array,
    turn_rate: Array,
    camera: Array,
    focal: float,
    wingspan: float,
    gravity: float,
    beats: float,
    darkness: float,
    shaped_from: float,
) -> None:
    """Add birds to `layer`. The rows of `camera` are the eye, and unit vectors right, down and forward.

    Positions and velocities are flattened. Below `shaped_from` pixels of wingspan a bird is one splat.
    """
    middle_x, middle_y = (layer.shape[1] - 1) / 2, (layer.shape[0] - 1) / 2
    axes, seen = np.empty((6, 2)), np.empty(8 * BATCH, np.float32)
    for first in range(0, len(turn_rate), BATCH):
        rates = turn_rate[first : first + BATCH]
        _project(seen, position[3 * first :], velocity[3 * first :], rates, camera, gravity)
        for index in range(len(rates)):
            x, y = middle_x + focal * seen[index], middle_y + focal * seen[BATCH + index]
            span = wingspan * focal * seen[2 * BATCH + index]
            if 0 < span < shaped_from:
                splat(layer, x, y, darkness * span * span * (BODY_AREA + WING_AREA * seen[3 * BATCH + index]))
            elif (
                0 < span < focal / 4
                and -span < x < layer.shape[1] + span
                and -span < y < layer.shape[0] + span
            ):
                bird = first + index
                hx, hy = seen[4 * BATCH + index], seen[5 * BATCH + index]
                upright, lean = seen[6 * BATCH + index], seen[7 * BATCH + index]
                vx, vy, vz = velocity[3 * bird], velocity[3 * bird + 1], velocity[3 * bird + 2]
                speed = math.sqrt(vx * vx + vy * vy + vz * vz)
                climb = vz / speed if speed > 0 else 0.0
                flat = math.sqrt(max(1 - climb * climb, 0.0))
                for axis in range(2):
                    # Away from the picture's middle, a bird is seen at a slant.
                    slant = seen[axis * BATCH + index]
                    cx = span * (camera[1 + axis, 0] - slant * camera[3, 0])
                    cy = span * (camera[1 + axis, 1] - slant * camera[3, 1])
                    cz = span * (camera[1 + axis, 2] - slant * camera[3, 2])
                    ahead, left = hx * cx + hy * cy, hx * cy - hy * cx
                    axes[0, axis] = flat * ahead + climb * cz
                    axes[1, axis], axes[2, axis] = upright * left - lean * cz, lean * left + upright * cz
                # Steps of the golden ratio keep neighbouring rows out of phase.
                _splat_shape(layer, x, y, axes, math.sin(2 * math.pi * (beats + 0.618034 * bird)), darkness)
