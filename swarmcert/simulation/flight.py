"""Bodies in flight. A `Vehicle` holds its controls over a step, so its path is an exact arc of a helix."""

import math

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel
from swarmcert.core.geometry import wrap
from swarmcert.core.trigonometry import direction
from swarmcert.vehicles.motion import chord_of

# One record holds all that a neighbour needs to see. `turn`, `climb` and `speed` are being flown.
_FIELDS = (
    [(name, np.float64) for name in ("x", "y", "z", "heading", "turn", "climb", "speed")]
    + [(name, np.float32) for name in ("cos", "sin", "alarm", "swerve", "whim", "pace")]
    + [(name, np.float32) for name in ("startle", "escape", "roll", "skew")]
    + [("row", np.int32), ("caught", np.int32)]
)
BODY = np.dtype((np.record, np.dtype(_FIELDS, align=True)))
_RUN = 64


def bodies_at(poses: Array, speed: float | Array) -> Array:
    bodies = np.zeros(len(poses), BODY)
    bodies["x"], bodies["y"], bodies["z"] = poses[:, :3].T
    bodies["heading"] = np.where(np.abs(poses[:, 3]) <= np.pi, poses[:, 3], wrap(poses[:, 3]))
    bodies["cos"], bodies["sin"] = np.cos(poses[:, 3]), np.sin(poses[:, 3])
    bodies["speed"], bodies["row"] = speed, np.arange(len(poses))
    return bodies


def positions(bodies: Array) -> Array:
    """(n, 3), a view of the records."""
    return bodies.view(np.float64).reshape(len(bodies), BODY.itemsize // 8)[:, :3]


def turned(offsets: Array, angle: float) -> Array:
    cos, sin = math.cos(angle), math.sin(angle)
    x, y, z = offsets.T
    return np.column_stack([cos * x - sin * y, sin * x + cos * y, z])


def velocities(heading: Array, speed: Array, climb: Array) -> Array:
    return np.column_stack([speed * np.cos(heading), speed * np.sin(heading), climb])


@kernel
def fly(start: int, stop: int, bodies: Array, step: float) -> None:
    """A step at a steady speed, in place."""
    for i in range(start, stop):
        body = bodies[i]
        half = body["turn"] * step / 2
        (cos, sin), (half_cos, half_sin, share) = direction(body["heading"] + half), chord_of(half)
        chord = body["speed"] * step * share
        body["x"] += chord * cos
        body["y"] += chord * sin
        body["z"] += body["climb"] * step
        heading = body["heading"] + 2 * half
        body["heading"] = wrap(heading) if abs(heading) > math.pi else heading
        body["cos"], body["sin"] = cos * half_cos - sin * half_sin, sin * half_cos + cos * half_sin


@kernel
def publish(
    start: int, stop: int, bodies: Array, position: Array, velocity: Array, heading: Array, turn_rate: Array
) -> None:
    """Write bodies to their rows."""
    for i in range(start, stop):
        body = bodies[i]
        row = body["row"]
        position[row, 0], position[row, 1], position[row, 2] = body["x"], body["y"], body["z"]
        cos, sin = direction(body["heading"])
        velocity[row, 0], velocity[row, 1] = body["speed"] * cos, body["speed"] * sin
        velocity[row, 2], heading[row], turn_rate[row] = body["climb"], body["heading"], body["turn"]


@kernel
def _list_close(birds: Array, pursuers: Array, pairs: Array) -> int:
    """Birds that are stored together fly together, so one box around a run of them rules most pairs out."""
    count = 0
    for first in range(0, len(birds), _RUN):
        run = birds[first : first + _RUN]
        west = south = math.inf
        east = north = -math.inf
        for bird in run:
            west, east = min(west, bird["x"]), max(east, bird["x"])
            south, north = min(south, bird["y"]), max(north, bird["y"])
        for j in range(len(pursuers)):
            px, py, radius = pursuers[j, 0], pursuers[j, 1], pursuers[j, 3]
            for i in range(len(run) if max(west - px, px - east, south - py, py - north) <= radius else 0):
                bird = run[i]
                x, y, z = bird["x"] - px, bird["y"] - py, bird["z"] - pursuers[j, 2]
                if x * x + y * y <= radius**2 and abs(z) <= pursuers[j, 4] and not bird["caught"]:
                    if count < len(pairs):
                        pairs[count, 0], pairs[count, 1] = first + i, j
                    count += 1
    return count


def close_pairs(birds: Array, cylinders: Array) -> Array:
    """Each bird not yet caught with each cylinder that holds it. Those are x, y, z, radius, half height."""
    pairs = np.empty((256, 2), np.intp)
    while (count := _list_close(birds, cylinders, pairs)) > len(pairs):
        pairs = np.empty((count, 2), np.intp)
    return pairs[np.lexsort(pairs[:count].T[::-1])]
