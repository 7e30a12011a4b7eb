"""Birds in perspective, each darkening the sky by the area that it shows to the camera.

A bird in a level turn banks by atan(speed × turn rate / gravity), which tilts its wings toward or away from
the eye. A turn that crosses a flock therefore shows as a moving band, with nothing drawn to order.
"""

import math

import numpy as np
from numba import njit

from swarmcert.arrays import Array
from swarmcert.render.kernels import splat

# Corners are (ahead, left, up) in wingspans. A wing's `up` is the reach of its beat.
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
# The same silhouette's area seen from above, and about what the body shows from any side.
WING_AREA, BODY_AREA = 0.16, 0.03
# Below this many pixels of wingspan a bird is one splat.
SHAPED_FROM = 3.0


@njit(cache=True, nogil=True)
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


@njit(cache=True, nogil=True, error_model="numpy")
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
) -> None:
    """Add birds to `layer`. The rows of `camera` are the eye, and unit vectors right, down and forward."""
    middle_x, middle_y = (layer.shape[1] - 1) / 2, (layer.shape[0] - 1) / 2
    axes = np.empty((6, 2))
    ex, ey, ez = camera[0, 0], camera[0, 1], camera[0, 2]
    rx, ry = camera[1, 0], camera[1, 1]
    dx, dy, dz = camera[2, 0], camera[2, 1], camera[2, 2]
    fx, fy, fz = camera[3, 0], camera[3, 1], camera[3, 2]
    for bird in range(len(position)):
        px, py, pz = position[bird, 0] - ex, position[bird, 1] - ey, position[bird, 2] - ez
        depth = px * fx + py * fy + pz * fz
        if not depth > 4 * wingspan:
            continue
        zoom = focal / depth
        x, y = middle_x + (px * rx + py * ry) * zoom, middle_y + (px * dx + py * dy + pz * dz) * zoom
        span = wingspan * zoom

        vx, vy, vz = float(velocity[bird, 0]), float(velocity[bird, 1]), float(velocity[bird, 2])
        level = math.sqrt(vx * vx + vy * vy)
        hx, hy = (vx / level, vy / level) if level > 0 else (1.0, 0.0)
        lean = level * turn_rate[bird] / gravity
        if math.isnan(lean):
            lean = 0.0
        upright = 1 / math.sqrt(1 + lean * lean)
        lean *= upright
        # The wings' normal leans into the turn.
        nx, ny, nz = -hy * lean, hx * lean, upright
        if span < SHAPED_FROM:
            facing = abs(nx * px + ny * py + nz * pz) / math.sqrt(px * px + py * py + pz * pz)
            splat(layer, x, y, darkness * span * span * (BODY_AREA + WING_AREA * facing))
        elif -span < x < layer.shape[1] + span and -span < y < layer.shape[0] + span:
            climb = vz / math.hypot(level, vz) if level > 0 and not math.isnan(vz) else 0.0
            flat = math.sqrt(1 - climb * climb)
            ax, ay = hx * flat, hy * flat
            lx, ly, lz = -hy * upright, hx * upright, -lean
            axes[0, 0], axes[0, 1] = span * (ax * rx + ay * ry), span * (ax * dx + ay * dy + climb * dz)
            axes[1, 0], axes[1, 1] = span * (lx * rx + ly * ry), span * (lx * dx + ly * dy + lz * dz)
            axes[2, 0], axes[2, 1] = span * (nx * rx + ny * ry), span * (nx * dx + ny * dy + nz * dz)
            # Steps of the golden ratio keep neighbouring rows out of phase.
            _splat_shape(layer, x, y, axes, math.sin(2 * math.pi * (beats + 0.618034 * bird)), darkness)
