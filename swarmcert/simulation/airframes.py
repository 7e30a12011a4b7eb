"""How bodies of each vehicle model fly a step, exactly and within their limits.

Whoever steers writes `turn`, `climb` and `speed` into the bodies. A `Vehicle` flies just those. For a
model with momentum they name the velocity that is wanted at the end of the step.
"""

from __future__ import annotations

import math

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.geometry import wrap
from swarmcert.core.threads import in_ranges
from swarmcert.simulation import flight
from swarmcert.vehicles import Controls, VehicleModel
from swarmcert.vehicles.motion import pieces_from


class Airframe:
    """A `Vehicle`'s. In each step come `notice`, then the steering, `commit`, any `legs`, and `fly`."""

    def __init__(self, model: VehicleModel, step: float, window: int = 1) -> None:
        self.model, self.drive, self.step = model, model.drive_for("the simulator"), step
        self.limits, self.window = model.control_limits.T, window
        self.thrusts = np.zeros((0, window, 3))
        """By row, the last `window` accelerations that were planned. Flying their mean limits the jerk."""

    def notice(self, bodies: Array) -> None:
        """Keep what steering is about to overwrite."""

    def momentum(self, bodies: Array) -> Array:
        """The speed and the climb with which each begins the step."""
        return np.column_stack([bodies["speed"], bodies["climb"]])

    def cut(self, wanted: Controls, fallback: Controls) -> Controls:
        """`wanted`, cut to the limits, with `fallback` in place of NaN."""
        return Controls(
            *(
                np.clip(np.where(np.isnan(control), spare, control), *limit)
                for control, spare, limit in zip(wanted, fallback, self.limits, strict=True)
            )
        )

    def toward(self, heading: Array, velocity: Array) -> Controls:
        """The controls that come nearest to `velocity` (n, 3)."""
        speed = np.hypot(velocity[:, 0], velocity[:, 1])
        off = np.where(speed > 0, wrap(np.arctan2(velocity[:, 1], velocity[:, 0]) - heading), 0.0)
        wanted = Controls(off / self.step, velocity[:, 2], speed)
        return self.cut(wanted, wanted)

    def commit(self, bodies: Array) -> None:
        """The steering is final."""

    def legs(self, bodies: Array, places: Array | slice = slice(None)) -> Array:
        chosen = bodies[places]
        return pieces_from(self.drive, _states(chosen, chosen["speed"], chosen["climb"]), _controls(chosen))

    def fly(self, bodies: Array) -> None:
        in_ranges(flight.fly, len(bodies), len(bodies), bodies, self.step)


class Throttled(Airframe):
    """One that steers, and needs time to reach the speed that it asks for."""

    _before = _starts = _commands = np.empty((0, 2))

    def notice(self, bodies: Array) -> None:
        self._before = super().momentum(bodies)

    def momentum(self, bodies: Array) -> Array:
        return self._before

    def commit(self, bodies: Array) -> None:
        self._starts, self._commands = _states(bodies, *self._before.T), _controls(bodies)

    def legs(self, bodies: Array, places: Array | slice = slice(None)) -> Array:
        return pieces_from(self.drive, self._starts[places], self._commands[places])

    def fly(self, bodies: Array) -> None:
        ends = self.model.advance(self._starts, self._commands, self.step)
        flight.positions(bodies)[:] = ends[:, :3]
        bodies["speed"] = np.hypot(ends[:, 4], ends[:, 5]).clip(*self.limits[2])
        bodies["climb"] = ends[:, 6].clip(*self.limits[1])
        self._face(bodies, ends)
        bodies["cos"], bodies["sin"] = np.cos(bodies["heading"]), np.sin(bodies["heading"])

    def _face(self, bodies: Array, ends: Array) -> None:
        bodies["heading"] = wrap(ends[:, 3])


class Multirotor(Throttled):
    """A `PointMass`'s: it holds the one acceleration that brings it nearest to the wanted velocity."""

    def __init__(self, model: VehicleModel, step: float, window: int = 1) -> None:
        super().__init__(model, step, window)
        climb = model.climb_limits[0]
        self.limits = np.array([(-math.inf, math.inf), (-climb, climb), (0.0, model.max_speed)])

    def cut(self, wanted: Controls, fallback: Controls) -> Controls:
        turn, climb, speed = super().cut(wanted, fallback)
        # The hardest turn is a thrust to the side.
        abeam = np.copysign(math.pi / 2 / self.step, turn)
        return Controls(np.where(np.isinf(turn * self.step), abeam, turn), climb, speed)

    def commit(self, bodies: Array) -> None:
        self._starts = _states(bodies, *self._before.T)
        course = bodies["heading"] + bodies["turn"] * self.step
        # Both velocities lie within the top speeds, and so does every one between them.
        change = flight.velocities(course, bodies["speed"], bodies["climb"]) - self._starts[:, 4:]
        thrust = change / self.step
        self._commands = (
            self._smoothed(bodies["row"], thrust) if self.window > 1 else self.model.within_limits(thrust)
        )

    def _smoothed(self, rows: Array, thrust: Array) -> Array:
        if (lacking := rows.max(initial=-1) + 1 - len(self.thrusts)) > 0:
            self.thrusts = np.pad(self.thrusts, ((0, lacking), (0, 0), (0, 0)))
        earlier = self.thrusts[rows, 1:]
        # The later a thrust was planned, the more of it is still to be flown.
        owed = np.arange(1, self.window) / self.window @ earlier
        self.thrusts[rows] = np.hstack([earlier, self.model.within_limits(thrust - owed)[:, None]])
        return self.thrusts[rows].mean(axis=1)

    def _face(self, bodies: Array, ends: Array) -> None:
        # What rounding leaves of a stop has no direction.
        moving = bodies["speed"] > 1e-12 * self.model.max_speed
        heading = np.where(moving, ends[:, 3], wrap(bodies["heading"] + bodies["turn"] * self.step))
        bodies["turn"], bodies["heading"] = wrap(heading - bodies["heading"]) / self.step, heading
        bodies["speed"] *= moving


def _states(bodies: Array, speed: Array, climb: Array) -> Array:
    velocity = flight.velocities(bodies["heading"], speed, climb)
    return np.column_stack([flight.positions(bodies), bodies["heading"], velocity])


def _controls(bodies: Array) -> Array:
    return np.column_stack([bodies["turn"], bodies["climb"], bodies["speed"]])


def airframe_of(model: VehicleModel, step: float, *, shielded: bool = False) -> Airframe:
    """One that is `shielded` gets commands that keep to its jerk already."""
    drive = model.drive_for("the simulator")
    kind = Multirotor if not drive.steers else Throttled if drive.has_momentum else Airframe
    return kind(model, step, 1 if shielded else drive.window(step))
