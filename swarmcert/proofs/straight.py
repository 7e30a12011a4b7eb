"""The first proof that is tried: going straight on. It settles most agents, at a small part of the cost."""

from __future__ import annotations

import math

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel
from swarmcert.core.trigonometry import direction
from swarmcert.proofs.clearance import AXES, ROUNDING, Threats, likely_direction, own_row
from swarmcert.proofs.tracing import lead_in
from swarmcert.vehicles import Vehicle, VehicleModel

# A `Vehicle`'s speed and climb rate are rounded to about this share of their limits, so that a flock has
# few distinct plans, and they take little room in a run folder.
_GRAIN = 1 / 16


def straight_lines(
    evader: VehicleModel, agents: Array, rows: Array, holding: Array | None, held: float, horizon: float
) -> tuple[Array, Array, Array]:
    """For each of `rows`: its line, the controls that follow that line after `held`, and its spread.

    A line is a place now and the velocity after `held`. A spread says how far the true path may lie from
    it, across and upward: at first, and the growth with time.
    """
    states, holding = agents.take(rows, axis=0), None if holding is None else holding.take(rows, axis=0)
    spread = _spread(evader, states, holding, held, horizon)
    if type(evader) is Vehicle and holding is not None:
        limits = evader.control_limits
        steps = 2.0 ** np.floor(np.log2(np.maximum(limits[1] * _GRAIN, 1e-300)))
        spread[:, :2] += steps[[2, 1]] / 2 * held
        lines, onward = _vehicle_lines(states, holding, limits, steps, held)
        return lines, onward, spread
    if holding is None:
        ends = evader.nearest_possible(states)
    else:
        ends = lead_in(evader, states, holding, np.array([held]))[0]
    onward = evader.within_limits(evader.steady(ends))
    return np.hstack([states[:, :3], evader.advance(ends, onward, 0.0)[:, 4:]]), onward, spread


@kernel
def _vehicle_lines(states: Array, holding: Array, limits: Array, steps: Array, held: float) -> tuple:
    """The same for a `Vehicle`, in one pass, since great flocks are of this model."""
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


@kernel
def screen(lines: Array, threats: Threats, step: float, spread: Array, room: float) -> Array:
    """Which straight paths stay `room` clear of all pursuers. Most do, and a few directions show it.

    `lines` are rows of position and velocity. `spread` is the thickness, across and upward, at the start and
    its growth with time. A lead over a convex reach is then concave, so only the ends of a span matter.
    """
    support, rise, start, sizes = threats.support, threats.rise, threats.start, threats.sizes
    last, clear = support.shape[1] - 1, np.ones(len(lines), np.bool_)
    for i in range(len(lines)):
        scene, own, clear[i] = own_row(start, i), own_row(spread, i), not math.isnan(lines[i, 3])
        for j in range(len(sizes) if clear[i] else 0):
            offset = complex(lines[i, 0] - start[scene, j, 0], lines[i, 1] - start[scene, j, 1])
            above, needed = start[scene, j, 2] - lines[i, 2], sizes[j, 0] + room + spread[own, 0]
            if not offset.real**2 + offset.imag**2 + 0 * above <= (sizes[j, 1] + room) ** 2:
                continue
            table, first, sign = threats.table[scene, j], 0, -1.0 if above > 0 else 1.0
            before = abs(above) - sizes[j, 2] * (1 + ROUNDING) - spread[own, 1]
            after = (
                before
                + (sign * lines[i, 5] - spread[own, 3]) * step * last
                - rise[table, int(above > 0), last]
            )
            before -= rise[table, int(above > 0), 0]
            if before > 0:
                first = last + 1 if after > 0 else int(before / (before - after) * last * (1 - ROUNDING))
            turn = threats.into_frame[scene, j]
            offset, velocity = turn * offset, turn * complex(lines[i, 3], lines[i, 4]) * step
            first = last - 1 if first == last else first
            span = last - first
            while first < last and span:
                end = min(first + span, last)
                k = likely_direction(
                    support, table, (first + end) // 2, offset + velocity * ((first + end) // 2)
                )
                lead = offset.real * AXES[0, k] + offset.imag * AXES[1, k] - needed
                rate = velocity.real * AXES[0, k] + velocity.imag * AXES[1, k] - spread[own, 2] * step
                if (
                    lead + min(rate * first - support[table, first, k], rate * end - support[table, end, k])
                    > 0
                ):
                    first = end
                else:
                    span //= 2
            if first < last:
                clear[i] = False
                break
    return clear
