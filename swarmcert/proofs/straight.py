"""The first proof that is tried: going straight on. It settles most agents, at a small part of the cost."""

from __future__ import annotations

import math

import numpy as np

from swarmcert.core.arrays import Array, Record, record
from swarmcert.core.compiling import kernel, step
from swarmcert.core.trigonometry import direction
from swarmcert.proofs.clearance import AXES, ROUNDING, Threats, likely_direction, own_row
from swarmcert.proofs.tracing import lead_in
from swarmcert.vehicles import VehicleModel

# A `Vehicle`'s speed and climb rate are rounded to about this share of their limits, so that a flock has
# few distinct plans, and they take little room in a run folder.
_GRAIN = 1 / 16

_LINE = record("x y z vx vy vz")
_SPREAD = record("across upward across_rate upward_rate")
"""How far the true path may lie from its line at first, and how fast that grows."""


def straight_lines(
    evader: VehicleModel, agents: Array, rows: Array, holding: Array | None, held: float, horizon: float
) -> tuple[Array, Array, Array]:
    """For each of `rows`: its line, the controls that follow that line after `held`, and its spread.

    A line is a place now and the velocity after `held`. A spread is a row of `_SPREAD`'s numbers.
    """
    states, holding = agents.take(rows, axis=0), None if holding is None else holding.take(rows, axis=0)
    spread = _spread(evader, states, holding, held, horizon)
    if holding is not None and (drive := evader.drive) and not drive.has_momentum:
        limits = evader.control_limits
        steps = 2.0 ** np.floor(np.log2(np.maximum(limits[1] * _GRAIN, 1e-300)))
        spread[:, :2] += steps[[2, 1]] / 2 * held
        lines, onward = _steered_lines(states, holding, limits, steps, held)
        return lines, onward, spread
    if holding is None:
        ends = evader.nearest_possible(states)
    else:
        ends = lead_in(evader, states, holding, np.array([held]))[0]
    onward = evader.within_limits(evader.steady(ends))
    return np.hstack([states[:, :3], evader.advance(ends, onward, 0.0)[:, 4:]]), onward, spread


@kernel
def _steered_lines(states: Array, holding: Array, limits: Array, steps: Array, held: float) -> tuple:
    """The same in one pass, for a model that sets its speed at once, as those of great flocks do."""
    lines, onward = np.empty((len(states), 6)), np.empty((len(states), 3))
    for i in range(len(states)):
        for axis in range(3):
            control = np.rint(holding[i, axis] / steps[axis]) * steps[axis] if axis else holding[i, axis]
            lines[i, axis] = states[i, axis]
            onward[i, axis] = min(max(control, limits[0, axis]), limits[1, axis]) + 0.0
        cos, sin = direction(states[i, 3] + onward[i, 0] * held)
        lines[i, 3], lines[i, 4], lines[i, 5] = onward[i, 2] * cos, onward[i, 2] * sin, onward[i, 1]
        onward[i, 0] = 0.0
    return lines, onward


def _spread(evader: VehicleModel, states: Array, holding: Array | None, held: float, horizon: float) -> Array:
    ends = np.array([0.0, held or horizon])
    doubt = evader.doubt(states[:, None], None if holding is None else holding[:, None], held, ends)
    across, upward = (np.zeros((1, 2)) + each for each in (doubt.across, doubt.upward))
    # Held controls bend the path away from the line of its last velocity by only so much.
    climbing, swerve = evader.climb_limits[1], 0.0 if holding is None else held**2 / 2
    columns = (
        across[:, :1] + swerve * evader.bend,
        upward[:, :1] + swerve * (climbing if climbing < math.inf else 0),
        # A doubt grows no faster later than at first.
        (across[:, 1:] - across[:, :1]) / ends[1] + doubt.twist * evader.max_speed,
        (upward[:, 1:] - upward[:, :1]) / ends[1],
    )
    return np.hstack(np.broadcast_arrays(*columns))


@kernel
def adopt(rows: Array, clear: Array, onward: Array, until: float, plans: Array) -> None:
    """Write the plans of those of `rows` that are `clear`."""
    for k, i in enumerate(rows):
        if clear[k]:
            for axis in range(3):
                plans[i, axis] = plans[i, 4 + axis] = onward[k, axis]
            plans[i, 3] = until


@step()
def _first_level(
    threats: Threats, table: int, sizes: Record, line: Record, spread: Record, above: float, duration: float
) -> int:
    """The interval before which a pursuer that starts `above` a line cannot be level with it."""
    last, side, away = threats.support.shape[1] - 1, int(above > 0), -line.vz if above > 0 else line.vz
    apart = abs(above) - sizes.height * (1 + ROUNDING) - spread.upward
    before = apart - threats.rise[table, side, 0]
    after = apart + (away - spread.upward_rate) * duration - threats.rise[table, side, last]
    if not before > 0:
        return 0
    return last if after > 0 else min(int(before / (before - after) * last * (1 - ROUNDING)), last - 1)


@step()
def _outruns(
    support: Array, table: int, first: int, offset: complex, stride: complex, needed: float, growth: float
) -> bool:
    """Whether a line from `offset`, at `stride` an interval, leads a pursuer from interval `first` on.

    The lead must be `needed`, and `growth` more each interval. Along one direction it is concave in time, so
    only the ends of a span matter. A span that fails is halved.
    """
    last = support.shape[1] - 1
    span = last - first
    while first < last and span:
        end = min(first + span, last)
        k = likely_direction(support, table, (first + end) // 2, offset + stride * ((first + end) // 2))
        lead = offset.real * AXES[0, k] + offset.imag * AXES[1, k] - needed
        rate = stride.real * AXES[0, k] + stride.imag * AXES[1, k] - growth
        if lead + min(rate * first - support[table, first, k], rate * end - support[table, end, k]) > 0:
            first = end
        else:
            span //= 2
    return first >= last


@step()
def _stays_clear(
    line: Record, spread: Record, threats: Threats, scene: int, interval: float, room: float
) -> bool:
    numbers = line.x + line.y + line.z + line.vx + line.vy + line.vz
    if not math.isfinite(numbers + spread.across + spread.upward + spread.across_rate + spread.upward_rate):
        return False
    duration = interval * (threats.support.shape[1] - 1)
    for j in range(len(threats.sizes)):
        x, y, z = threats.start[scene, j, 0], threats.start[scene, j, 1], threats.start[scene, j, 2]
        offset, sizes = complex(line.x - x, line.y - y), threats.sizes[j]
        if math.isnan(x + y + z) or offset.real**2 + offset.imag**2 > (sizes.reach + room) ** 2:
            continue
        table, turn = threats.table[scene, j], threats.into_frame[scene, j]
        first = _first_level(threats, table, sizes, line, spread, z - line.z, duration)
        stride, needed = turn * complex(line.vx, line.vy) * interval, sizes.radius + room + spread.across
        if not _outruns(
            threats.support, table, first, turn * offset, stride, needed, spread.across_rate * interval
        ):
            return False
    return True


@kernel
def _screen(lines: Array, spreads: Array, threats: Threats, interval: float, room: float) -> Array:
    clear = np.empty(len(lines), np.bool_)
    for i in range(len(lines)):
        clear[i] = _stays_clear(
            lines[i], spreads[own_row(spreads, i)], threats, own_row(threats.start, i), interval, room
        )
    return clear


def screen(lines: Array, threats: Threats, interval: float, spreads: Array, room: float) -> Array:
    """Which of `straight_lines` stay `room` clear of all pursuers. Most do, and a few directions show it."""
    lines, spreads = np.ascontiguousarray(lines), np.ascontiguousarray(spreads)
    return _screen(lines.view(_LINE)[:, 0], spreads.view(_SPREAD)[:, 0], threats, interval, room)
