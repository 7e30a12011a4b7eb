"""What the shield keeps, as the records that its kernels read and write."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from swarmcert.certification.shield.vectors import ZERO, Vector, clipped
from swarmcert.core.arrays import Array
from swarmcert.core.compiling import step
from swarmcert.core.errors import InputError
from swarmcert.vehicles import PointMass, Vehicle, VehicleModel

Record: TypeAlias = Any

SLACK = 1e-4
"""In separations: what is added to every position error, and the unit of the margins against rounding."""
MAX_COORDINATE = 1e9
"""In separations. Up to here, rounding stays a thousand times below `SLACK`."""
PATIENCE = 3.0
"""The time over which progress is averaged, in foresights: times to cross the range of sight."""
MAX_LAG = 100
"""The longest delay, in steps."""
MAX_STEPS = 1_000_000
"""The longest stop, turn or horizon, in steps."""


class Standing(IntEnum):
    """Whether an agent is guaranteed, and if not, why not. Where several reasons hold, the last is given."""

    GUARANTEED = 0
    ENDANGERED = 1
    """A teammate that has strayed or is lost could be in its way."""
    TOO_CLOSE = 2
    """It has no path that clears its teammates and the obstacles."""
    OVER_LIMIT = 3
    """Its speed is outside its limits."""
    JOINED = 4
    """It joined in this step."""
    STRAYED = 5
    """It is further from its setpoint than its position error, or about to be."""
    LOST = 6
    """Its row holds a NaN."""


def _record(floats: str, integers: str = "", flags: str = "") -> np.dtype[Any]:
    kinds = (floats, "f8"), (integers, "i4"), (flags, "?")
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


RULES = _record("separation clearance time_step slack steps")
"""The settings, and how many steps there have been with any agent."""

LIMITS = _record(
    "speed min_speed acceleration turn_rate climb_rate climb_acceleration delay velocity_error"
    " tolerance"  # how far from its setpoint it may be seen
    " error"  # and how far from it the proofs allow it to be
    " patience"  # the time over which its progress is averaged
    " sight",  # how far it looks for teammates to steer round
    "lag",  # the commands that are on their way at any time
    "steers",  # a Vehicle, not a PointMass
)

PIECE = _record("start x y z vx vy vz ax ay az turn")
"""Part of a path, from the time `start` until the next part's: a parabola, or an arc if it turns."""

AGENT = _record(
    "x y z vx vy vz heading"  # the setpoint when the next command takes effect
    " c0 c1 c2 e0 e1 e2 side"  # with `thrusting` and `coasting`, the plan: see paths.py
    " seen_x seen_y seen_z doubt"  # where it was last seen, and how far from there it may be
    " pace stall",  # the most speed that it has wanted lately, and the running mean of the share denied it
    "model thrusting coasting last standing",  # `last` is the place of its path's endless piece
    "known fresh"  # it has setpoints; they began in this step
    " clear was_clear"  # its path is proved to clear everything; it was a step ago
    " unobstructed decided changed has_escape",
)

NEIGHBOUR = _record(
    "x y z radius"  # a ball around its path and its error
    " px py pz vx vy vz"  # for steering: where it is and seems to be going,
    " berth urge"  # the room to add, and how hard it is trying to get through
    " error",
    "agent",
)

GRID = _record("x y z cell widest", "nx ny nz first members")


class Swarm(NamedTuple):
    """Everything that a step works on. Only `agents` and `paths` carry over from one step to the next."""

    rules: Array
    """One record of `RULES`."""
    models: Array
    agents: Array
    paths: Array
    """(agents, pieces)"""
    near: Array
    """The known agents as `NEIGHBOUR`s, cell by cell."""
    grids: Array
    starts: Array
    """Where each cell begins in `near`."""
    balls: Array
    found: Array
    """The places in `near` of the neighbours of the agent whose turn it is."""
    obstacles: Array
    """And the obstacles near it."""


@step(inline=False)
def place(record: Record) -> Vector:
    return record.x, record.y, record.z


@step(inline=False)
def velocity(record: Record) -> Vector:
    return record.vx, record.vy, record.vz


@step(inline=False)
def put(record: Record, position: Vector, moving: Vector) -> None:
    record.x, record.y, record.z = position
    record.vx, record.vy, record.vz = moving


@step(inline=False)
def wish(agent: Record, limits: Record, wanted: Array, row: int) -> Vector:
    """The wanted velocity, within the agent's limits. One that is lost is to stop."""
    if agent.standing == Standing.LOST.value:
        return ZERO
    return clipped((wanted[row, 0], wanted[row, 1], wanted[row, 2]), limits.speed, limits.climb_rate)


@step(inline=False)
def jammed(agent: Record, limits: Record) -> float:
    """From 0 to 1. It stays low for a parked agent that has been nudged, and only wants to creep back."""
    haste = agent.pace / (0.5 * max(limits.speed, limits.climb_rate) + 1e-300)
    return min(agent.stall, 1.0) * min(haste * haste, 1.0) if agent.stall > 0.02 else 0.0


def limits_of(model: VehicleModel, separation: float, time_step: float) -> Array:
    """A model as a record of `LIMITS`."""
    if not isinstance(model, PointMass | Vehicle):
        raise InputError(f"a Shield's vehicle is {model!r:.80}; give a PointMass or a Vehicle")
    if model.delay > MAX_LAG * time_step:
        raise InputError(
            f"the delay of {model.delay:g} is over {MAX_LAG} steps of {time_step:g}; give a longer time_step"
        )
    speed, (climb_rate, climb_acceleration) = model.max_speed, model.climb_limits
    own: dict[str, float]
    if isinstance(model, Vehicle):
        if model.min_speed and not model.turn_rate:
            raise InputError(
                "this Vehicle can neither stop nor circle; give a turn_rate, or a lowest speed of 0"
            )
        own = {"steers": True, "turn_rate": model.turn_rate, "velocity_error": speed * model.heading_error}
        agile = (1 + 2 * (model.min_speed > 0)) / model.turn_rate if model.turn_rate else 0.0
    else:
        if not model.acceleration or (climb_rate and not climb_acceleration):
            raise InputError("this PointMass cannot brake; give each of its speeds an acceleration above 0")
        own = {"acceleration": model.acceleration, "climb_acceleration": climb_acceleration}
        own["velocity_error"] = model.velocity_error
        agile = max(speed / model.acceleration, climb_rate / climb_acceleration if climb_rate else 0.0)
    if agile > MAX_STEPS * time_step:
        raise InputError(
            f"this vehicle takes over {MAX_STEPS:,} steps to stop or turn; give a longer time_step"
        )
    tolerance, fastest = model.position_error + SLACK * separation, max(speed, climb_rate)
    error = tolerance + own["velocity_error"] * time_step
    sight = 2 * (separation + 2 * error) + fastest * (agile + 2 * time_step)
    own |= {"speed": speed, "min_speed": model.min_speed, "climb_rate": climb_rate, "delay": model.delay}
    own |= {
        "tolerance": tolerance,
        "error": error,
        "sight": sight,
        "lag": math.ceil(model.delay / time_step - 1e-9),
    }
    own["patience"] = PATIENCE * sight / fastest if fastest else time_step
    return np.array(tuple(own.get(name, 0) for name in LIMITS.names or ()), LIMITS)
