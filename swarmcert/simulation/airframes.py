"""How bodies of each vehicle model fly a step, exactly and within their limits.

Whoever steers writes `turn`, `climb` and `speed` into the bodies. A `Vehicle` flies just those. For a
`PointMass` they name the velocity that is wanted at the end of the step.
"""

from __future__ import annotations

import math

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.geometry import wrap
from swarmcert.core.threads import in_ranges
from swarmcert.simulation import flight
from swarmcert.simulation.contacts import PLACE, THRUST, TURN, VELOCITY
from swarmcert.vehicles import Controls, PointMass, Vehicle


class Airframe:
    """A `Vehicle`'s. In each step come `notice`, then the steering, `commit`, any `legs`, and `fly`."""

    def __init__(self, model: Vehicle | PointMass, step: float) -> None:
        self.model, self.step = model, step
        self.limits = model.control_limits.T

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
        legs = np.zeros((len(chosen), 10))
        legs[:, PLACE], legs[:, TURN] = flight.positions(chosen), chosen["turn"]
        legs[:, VELOCITY] = flight.velocities(chosen["heading"], chosen["speed"], chosen["climb"])
        return legs

    def fly(self, bodies: Array) -> None:
        in_ranges(flight.fly, len(bodies), len(bodies), bodies, self.step)


class Multirotor(Airframe):
    """A `PointMass`'s: it holds the one acceleration that brings it nearest to the wanted velocity."""

    def __init__(self, model: Vehicle | PointMass, step: float) -> None:
        super().__init__(model, step)
        climb = model.climb_limits[0]
        self.limits = np.array([(-math.inf, math.inf), (-climb, climb), (0.0, model.max_speed)])
        self._before = self._velocity = self._thrust = np.empty((0, 3))

    def notice(self, bodies: Array) -> None:
        self._before = super().momentum(bodies)

    def momentum(self, bodies: Array) -> Array:
        return self._before

    def cut(self, wanted: Controls, fallback: Controls) -> Controls:
        turn, climb, speed = super().cut(wanted, fallback)
        # The hardest turn is a thrust to the side.
        abeam = np.copysign(math.pi / 2 / self.step, turn)
        return Controls(np.where(np.isinf(turn * self.step), abeam, turn), climb, speed)

    def commit(self, bodies: Array) -> None:
        self._velocity = flight.velocities(bodies["heading"], *self._before.T)
        course = bodies["heading"] + bodies["turn"] * self.step
        # Both velocities lie within the top speeds, and so does every one between them.
        change = flight.velocities(course, bodies["speed"], bodies["climb"]) - self._velocity
        self._thrust = self.model.within_limits(change / self.step)

    def legs(self, bodies: Array, places: Array | slice = slice(None)) -> Array:
        place = flight.positions(bodies)[places]
        legs = np.zeros((len(place), 10))
        legs[:, PLACE] = place
        legs[:, VELOCITY] = self._velocity[places]
        legs[:, THRUST] = self._thrust[places]
        return legs

    def fly(self, bodies: Array) -> None:
        after = self._velocity + self._thrust * self.step
        flight.positions(bodies)[:] += (self._velocity + after) * (self.step / 2)
        speed = np.minimum(np.hypot(after[:, 0], after[:, 1]), self.model.max_speed)
        # What rounding leaves of a stop has no direction.
        moving = speed > 1e-12 * self.model.max_speed
        wanted = wrap(bodies["heading"] + bodies["turn"] * self.step)
        heading = np.where(moving, np.arctan2(after[:, 1], after[:, 0]), wanted)
        bodies["turn"], bodies["heading"] = wrap(heading - bodies["heading"]) / self.step, heading
        bodies["speed"], bodies["climb"] = speed * moving, np.clip(after[:, 2], *self.limits[1])
        bodies["cos"], bodies["sin"] = np.cos(heading), np.sin(heading)


def airframe_of(model: Vehicle | PointMass, step: float) -> Airframe:
    return (Multirotor if isinstance(model, PointMass) else Airframe)(model, step)
