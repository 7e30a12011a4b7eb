"""What the shield keeps, as the records that its kernels read and write."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array, Record, record
from swarmcert.core.compiling import step
from swarmcert.core.errors import InputError
from swarmcert.core.vectors import ZERO, Vector, clipped
from swarmcert.vehicles import VehicleModel
from swarmcert.vehicles.bodies import pair_axes
from swarmcert.vehicles.model import Drive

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
TOUCHING = 1e-3
"""In slacks: a setpoint within this of the floor is on it."""
IDLE = 0.1
"""In top speeds: an agent that wants less is only keeping its place."""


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


RULES = record(
    "separation clearance time_step slack"
    " upward"  # the separation up and down
    " squash"  # heights are multiplied by this, so that a tall separation fits in a ball
    " steps",  # how many there have been with any agent
    flags="trusting",  # that a lost agent flies its backup
)

LIMITS = record(
    "speed min_speed acceleration turn_rate climb_rate climb_acceleration delay velocity_error"
    " tolerance"  # how far from its setpoint it may be seen
    " error"  # and how far from it the proofs allow it to be
    " patience"  # the time over which its progress is averaged
    " sight"  # how far it looks for teammates to steer round
    " top body"  # its greatest speed in any direction; its radius
    " girth"  # what its body and its error add to the ball around its path
    " squash"  # makes a ball of the room that it needs from one of its own kind
    " blur smoothing"  # what a limit on its jerk has added to `delay` and to `error`
    " floor cushion"  # within `cushion` of the floor it must slow down:
    " skim",  # its height must be this many times the square of its horizontal speed
    "lag"  # the pieces of its path before this step's: commands on their way, or still in the `window`
    " past"  # those of them that are over
    " window",  # its commands are the mean of so many planned ones
    "steers",
)
"""A model's `Drive`, and what the shield works out from it."""

AGENT = record(
    "x y z vx vy vz heading"  # the setpoint when the next command takes effect
    " c0 c1 c2 e0 e1 e2 side"  # with `thrusting` and `coasting`, the plan: see paths.py
    " seen_x seen_y seen_z doubt"  # where it was last seen, and how far from there it may be
    " pace stall",  # the most speed that it has wanted lately, and the running mean of the share denied it
    "model thrusting coasting last standing",  # `last` is the place of its path's endless piece
    "known fresh guessed"  # it has setpoints; they began in this step; they began without its velocity
    " holds"  # it has right of way
    " pressed"  # it has needed an escape from a pursuer that is still coming
    " clear was_clear"  # its path is proved to clear everything; it was a step ago
    " unobstructed decided changed has_escape",
)

NEIGHBOUR = record(
    "x y z radius"  # a ball around its path and its error
    " px py pz vx vy vz"  # for steering: where it is and seems to be going,
    " berth urge"  # the room to add, and how hard it is trying to get through
    " error body",
    "agent",
    "holds",
)

BALL = record("x y z radius", "grid cell")
"""Around an agent's path, and where that puts it."""

END = record("", "model last")
"""What is needed to read an agent's path. `last` is -1 if it has none."""

GRID = record("x y z cell widest", "nx ny nz first members")


class Swarm(NamedTuple):
    """Everything that a step works on. Only `agents` and `paths` carry over from one step to the next."""

    rules: Array
    """One record of `RULES`."""
    models: Array
    agents: Array
    paths: Array
    """(agents, pieces) of `PIECE`."""
    near: Array
    """The known agents as `NEIGHBOUR`s, cell by cell."""
    grids: Array
    starts: Array
    """Where each cell begins in `near`."""
    balls: Array
    """A `BALL` for each agent."""
    found: Array
    """The places in `near` of the neighbours of the agent whose turn it is."""
    obstacles: Array
    """And the obstacles near it."""


@step(inline=False)
def wish(agent: Record, limits: Record, rules: Record, wanted: Array, row: int) -> Vector:
    """The wanted velocity, within the agent's limits. One that is lost is to stop."""
    if agent.standing == Standing.LOST.value:
        return ZERO
    climb, height = wanted[row, 2], agent.z - limits.floor
    if height < math.inf:
        # It comes down no faster than it can stop, and the last of the way more and more slowly.
        sinking = height / (4 * rules.time_step) if abs(height) > TOUCHING * rules.slack else 0.0
        if limits.climb_acceleration > 0:
            most = math.sqrt(limits.climb_acceleration * abs(height))
            sinking = min(max(sinking, -most), most)
        climb = max(climb, -sinking)
    return clipped((wanted[row, 0], wanted[row, 1], climb), limits.speed, limits.climb_rate)


@step(inline=False)
def squashed(vector: Vector, squash: float) -> Vector:
    """Where heights are multiplied by `squash`, the ellipsoid that a pair must keep is a ball."""
    return vector[0], vector[1], vector[2] * squash


@step(inline=False)
def has_momentum(limits: Record) -> bool:
    return not limits.steers or limits.acceleration > 0


@step(inline=False)
def jammed(agent: Record, limits: Record) -> float:
    """From 0 to 1. It stays low for a parked agent that has been nudged, and only wants to creep back."""
    haste = agent.pace / (0.5 * max(limits.speed, limits.climb_rate) + 1e-300)
    return min(agent.stall, 1.0) * min(haste * haste, 1.0) if agent.stall > 0.02 else 0.0


def _time_to_back_up(drive: Drive) -> float:
    """About how long it takes to come to rest, or to take up a circle."""
    if drive.steers:
        if drive.min_speed and not drive.turn_rate:
            raise InputError(
                "this Vehicle can neither stop nor circle; give a turn_rate, or a lowest speed of 0"
            )
        braking = (drive.speed - drive.min_speed) / drive.acceleration if drive.acceleration else 0.0
        return braking + ((1 + 2 * (drive.min_speed > 0)) / drive.turn_rate if drive.turn_rate else 0.0)
    if not drive.acceleration or (drive.climb_rate and not drive.climb_acceleration):
        raise InputError("this PointMass cannot brake; give each of its speeds an acceleration above 0")
    return max(drive.speed / drive.acceleration, drive.climb_rate / (drive.climb_acceleration or 1.0))


def limits_of(model: VehicleModel, rules: Record, floor: float) -> Array:
    """A model as a record of `LIMITS`."""
    if not isinstance(model, VehicleModel):
        raise InputError(f"a Shield's vehicle is {model!r:.80}; give a PointMass, a Vehicle or a Unicycle")
    drive, separation, time_step = (
        model.drive_for("a Shield"),
        float(rules.separation),
        float(rules.time_step),
    )
    if model.delay > MAX_LAG * time_step:
        raise InputError(
            f"the delay of {model.delay:g} is over {MAX_LAG} steps of {time_step:g}; give a longer time_step"
        )
    own, agile = drive._asdict(), _time_to_back_up(drive)
    own["velocity_error"] += drive.speed * drive.heading_error
    if agile > MAX_STEPS * time_step:
        raise InputError(
            f"this vehicle takes over {MAX_STEPS:,} steps to stop or turn; give a longer time_step"
        )
    tolerance, fastest = model.position_error + rules.slack, max(drive.speed, drive.climb_rate)
    # The mean of a path over a window lags it by `blur`, and cuts its corners by at most `smoothing`.
    window, thrust = drive.window(time_step), math.hypot(drive.acceleration, drive.climb_acceleration)
    blur, smoothing = (window - 1) * time_step / 2, thrust * time_step**2 * (window**2 - 1) / 24
    delay, lag = model.delay + blur, math.ceil(model.delay / time_step - 1e-9) + window - 1
    error = tolerance + own["velocity_error"] * time_step + smoothing
    girth = drive.radius + error * max(separation / rules.upward, 1.0)
    across, upward = pair_axes(separation, rules.upward, 2 * drive.radius, 2 * error)
    sight = 2 * (separation + 2 * girth) + fastest * (agile + 2 * time_step)
    cushion = rules.clearance + drive.radius + error
    own |= {
        "delay": delay,
        "tolerance": tolerance,
        "error": error,
        "sight": sight,
        "top": math.hypot(drive.speed, drive.climb_rate),
        "body": drive.radius,
        "girth": girth,
        "squash": across / upward,
        "blur": blur,
        "smoothing": smoothing,
        "floor": floor,
        "cushion": cushion,
        "skim": cushion / drive.speed**2 if drive.speed and drive.climb_rate else 0.0,
        "lag": lag,
        "past": lag - math.ceil(delay / time_step - 1e-9),
        "window": window,
    }
    own["patience"] = PATIENCE * sight / fastest if fastest else time_step
    return np.array(tuple(own[name] for name in LIMITS.names or ()), LIMITS)
