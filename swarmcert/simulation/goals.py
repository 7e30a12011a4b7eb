"""Flying to goals and through formations. Each agent follows a mark, whose way depends on the time alone."""

from __future__ import annotations

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.simulation import flight
from swarmcert.simulation.formations import assign
from swarmcert.simulation.world import Flock

EFFORT = 0.7
"""The share of its limits that the longest trip of a change takes; the rest is for detours."""


class _Figure(NamedTuple):
    time: float
    travel: float
    centre: Array
    offsets: Array
    """By row."""
    spin: float
    near: float
    """Within this of its place, an agent has arrived."""

    def places(self, time: float) -> Array:
        return self.centre + flight.turned(self.offsets, self.spin * (time - self.time - self.travel))


class Itinerary:
    """Where each agent of a flock should be. `starts` holds their first positions, by row."""

    def __init__(self, flock: Flock, starts: Array, step: float) -> None:
        self._flock, self._model, self._step = flock, flock.vehicle, step
        # One that cannot stop circles its place.
        self._orbit = 2 * flock.min_speed / flock.turn_rate if flock.turn_rate else 0.0
        # A limit on its jerk makes it answer late, so it looks that far ahead, and corrects more gently.
        self._lag = (self._model.drive_for("the simulator").window(step) - 1) * step / 2
        self._gain = 1 / (4 * step + 3 * self._lag)
        if self._model.steers and flock.turn_rate:
            # At this speed for its distance, its mark is never inside its turning circle.
            self._gain = min(self._gain, flock.turn_rate / 2)
        near, goals = flock.behaviour.spacing / 2, starts
        if flock.goals is not None and len(starts):
            goals = np.array(flock.goals)
            goals = goals if len(goals) == len(starts) else goals + starts - starts.mean(axis=0)
        self._figures = [_Figure(0.0, 0.0, np.zeros(3), goals, 0.0, near)]
        for number, figure in enumerate(flock.formations if len(starts) else ()):
            centre, offsets = np.array(figure.centre), figure.offsets(len(starts))
            travel: float | None = 0.0
            if number or not flock.starts_in_formation:
                before = self.marks(figure.time)
                offsets, travel = offsets[assign(before, offsets)], figure.travel
                if travel is None:
                    travel = self._time_for(centre + offsets - before)
            self._figures.append(
                _Figure(figure.time, travel or 0.0, centre, offsets, figure.spin, figure.spacing / 2)
            )

    def _time_for(self, trips: Array) -> float:
        """Marks ease in and out, so they peak at 1.5 trips / T in speed and 6 trips / T² in acceleration."""
        across, upward = np.hypot(trips[:, 0], trips[:, 1]).max(), np.abs(trips[:, 2]).max()
        time = 0.0
        for trip, (speed, acceleration) in zip((across, upward), self._limits(), strict=True):
            if speed and acceleration:
                time = max(time, 1.5 * trip / (EFFORT * speed), math.sqrt(6 * trip / (EFFORT * acceleration)))
        return time

    def _limits(self) -> tuple[tuple[float, float], tuple[float, float]]:
        drive = self._model.drive_for("the simulator")
        return (drive.speed, drive.acceleration if drive.has_momentum else math.inf), self._model.climb_limits

    def _figure_at(self, time: float) -> int:
        return bisect_right([figure.time for figure in self._figures], time) - 1

    def marks(self, time: float, number: int | None = None) -> Array:
        number = self._figure_at(time) if number is None else number
        figure = self._figures[number]
        if time >= figure.time + figure.travel:
            return figure.places(time)
        done, before = (time - figure.time) / figure.travel, self.marks(time, number - 1)
        return before + done * done * (3 - 2 * done) * (figure.places(time) - before)

    def destinations(self, time: float) -> Array:
        """Where the marks will be once the present change is over."""
        figure = self._figures[self._figure_at(time)]
        return figure.places(max(time, figure.time + figure.travel))

    def arrived(self, position: Array, time: float) -> Array:
        figure = self._figures[self._figure_at(time)]
        return np.linalg.norm(figure.places(time) - position, axis=1) <= figure.near + self._orbit

    def velocities(self, bodies: Array, pursuers: Array, time: float) -> Array:
        """What each body wants: its mark's velocity, an approach that it can brake from, and flight."""
        number, rows, step = self._figure_at(time), bodies["row"], self._step
        now, soon = (self.marks(time + self._lag + later, number)[rows] for later in (0, step))
        position, mark = flight.positions(bodies), self.marks(time, number)[rows] if self._lag else now
        gap, gain = mark - position, np.full(len(bodies), self._gain)
        distances = np.hypot(gap[:, 0], gap[:, 1]), np.abs(gap[:, 2])
        for distance, (speed, acceleration) in zip(distances, self._limits(), strict=True):
            if speed:
                with np.errstate(all="ignore"):
                    gain = np.fmin(gain, np.fmin(speed / distance, np.sqrt(acceleration / distance)))
        fright, away = self._threat(position, pursuers)
        wanted = (soon - now) / step + gap * (gain * (1 - fright))[:, None]
        return wanted + self._flock.behaviour.flee * self._model.max_speed * away

    def _threat(self, position: Array, pursuers: Array) -> tuple[Array, Array]:
        """Fright from 0 to 1, and the way out: off the line that each pursuer is about to fly."""
        fright = np.zeros(len(position))
        away = np.zeros(position.shape)
        reach = self._flock.behaviour.flee_distance
        if not (reach and self._flock.behaviour.flee):
            return fright, away
        courses = flight.velocities(pursuers["heading"], pursuers["speed"], pursuers["climb"])
        for place, velocity in zip(flight.positions(pursuers), courses, strict=True):
            course, offset = velocity / (np.linalg.norm(velocity) or 1), position - place
            # Short of abeam, so that an agent right on the line still has a way to go.
            offset -= np.clip(0.9 * offset @ course, 0, 2 * reach)[:, None] * course
            miss = np.linalg.norm(offset, axis=1)
            urgency = np.clip(2 * (1 - miss / reach), 0, 1)
            fright = np.maximum(fright, urgency)
            away += offset * (urgency / np.maximum(miss, 1e-9 * reach))[:, None]
        return fright, away
