"""The limits and errors that a recording shows, as a model of each side.

A stronger evader or a weaker pursuer makes more verdicts SAFE. So the evader's limits leave out the agents'
rarest motion, and the pursuer's go beyond its own, the further the shorter the recording is.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.wording import counted
from swarmcert.tracks.motion.limit_checks import DIRECTIONS, Courses, beyond_reach
from swarmcert.tracks.recording import Recording
from swarmcert.vehicles import PointMass, Vehicle, VehicleModel

LEAST_FIXES = 20
_RARITY = 300
"""A pursuer's limit is what it would need in one horizon in this many."""
_LEAST_STRETCHES = 12
_MOST_HEADROOM = 2.0
_DEVIATIONS = 4.0
"""A proof takes an error as a bound, and a normal one in the plane passes this at one fix in 3,000."""
_FITTED_ROWS = 1000


class Draft(NamedTuple):
    model: VehicleModel
    comment: str
    guessed: bool = False


def rounded(number: float, way: Callable[[float], int] = math.ceil) -> float:
    """To two significant figures."""
    if not number > 0:
        return 0.0
    scale = 10.0 ** (math.floor(math.log10(number)) - 1)
    return float(f"{way(round(number / scale, 3)) * scale:.2g}")


def percentile(values: Array, share: float) -> float:
    known = values[np.isfinite(values)]
    return float(np.percentile(known, share)) if len(known) else 0.0


def _rare(needs: Array, stretch: Array) -> float:
    """The level passed in one stretch in `_RARITY`, if the greatest needs have an exponential tail."""
    if stretch.max(initial=0) + 1 < _LEAST_STRETCHES:
        # Among so few peaks, the slow start of a run would count as the tail.
        stretch = np.arange(len(needs)) * _LEAST_STRETCHES // max(len(needs), 1)
    peaks = np.zeros(stretch.max(initial=0) + 1)
    np.fmax.at(peaks, stretch, needs)
    peaks = np.sort(peaks[np.unique(stretch)])[::-1] if len(stretch) else peaks
    top = min(max(len(peaks) // 4, 3), len(peaks) - 1)
    if not top:
        return float(peaks[0])
    # The tail's scale is itself estimated from `top` peaks, so the prediction follows a Lomax law.
    excess = (peaks[:top] - peaks[top]).sum() * ((_RARITY * top / len(peaks)) ** (1 / top) - 1)
    return float(np.clip(peaks[top] + excess, peaks[0], _MOST_HEADROOM * peaks[0]))


class Side:
    """The agents, or the pursuers, of a recording."""

    def __init__(self, recording: Recording, pursuers: bool, horizon: float) -> None:
        blocks = list(recording.rates(pursuers=pursuers))
        self.rates = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        self.courses = recording.courses(
            horizon, pursuers=pursuers, most=_FITTED_ROWS if pursuers else _FITTED_ROWS // 4
        )
        self.step, self.planar, self.horizon = recording.time_step, recording.planar, horizon
        self.fixes = len(self.rates["speed"])
        self.headed = int(np.isfinite(self.rates["turn_rate"]).sum())
        """The fixes at which the motion stands clear of the noise."""
        self.noise = recording.noise(pursuers=pursuers)
        """The standard deviations of a coordinate and of its rate; None with too few fixes to tell."""
        if pursuers and self.noise and (others := recording.noise(pursuers=False)):
            # The agents share the tracker, and their many fixes show its rarer errors.
            self.noise = max(self.noise, others)
        position, velocity = self.noise or (0.0, 0.0)
        # Under this, an error is the rounding of made-up tracks.
        exact = position < 1e-3 * percentile(self.rates["speed"], 50) * self.step
        self.position_error, self.velocity_error = (
            0.0 if exact else rounded(_DEVIATIONS * size) for size in (position, velocity)
        )

    def _model(
        self, kind: type[VehicleModel], slowest: float, fastest: float, agility: float, share: float
    ) -> VehicleModel:
        """`agility` is the turn rate or the acceleration; `share` is the percentile of vertical rates."""
        climb, push = (
            None if self.planar else rounded(percentile(self.rates[name], share))
            for name in ("climb_rate", "climb_acceleration")
        )
        if not kind.steers:
            return PointMass(
                speed=fastest,
                acceleration=agility,
                climb_rate=climb,
                climb_acceleration=push,
                position_error=self.position_error,
                velocity_error=self.velocity_error,
            )
        slow = percentile(self.rates["speed"][np.isfinite(self.rates["turn_rate"])], 10)
        swing = rounded(math.asin(min(self.velocity_error / slow, 1))) if slow else 0.0
        slowest = rounded(slowest, math.floor) * (slowest > 0.1 * fastest)
        return Vehicle(
            speed=(slowest, fastest),
            turn_rate=agility,
            climb_rate=climb,
            position_error=self.position_error,
            heading_error=swing,
        )

    def _fastest(self, allowance: float) -> float:
        distance = np.hypot(self.courses.moved[..., 0], self.courses.moved[..., 1])
        needs = np.fmax.reduce((distance - allowance) / self.courses.elapsed, axis=1, initial=0)
        if not self.resolved:
            return rounded(_rare(needs, self.courses.stretch))
        needs = np.fmax(needs, np.hypot(*self.courses.states[:, 4:6].T))
        return rounded(max(_rare(needs, self.courses.stretch), percentile(self.rates["speed"], 100)))

    def _envelope(self, kind: type[VehicleModel]) -> VehicleModel:
        """The model of this kind whose reach holds the recorded motion, with room for what was not seen."""
        fastest, speeds = self._fastest(self.position_error), self.rates["speed"]
        slowdown = _rare(fastest - np.hypot(*self.courses.states[:, 4:6].T), self.courses.stretch)
        slowest = max(min(fastest - slowdown, percentile(speeds, 0)), 0)
        # With this much it turns about between two fixes.
        most = (math.pi if kind.steers else 2 * fastest) / self.step
        needs, rows = np.zeros(len(self.courses.states)), np.arange(len(self.courses.states))
        for agility in most * np.append(0, np.geomspace(1e-3, 1, 28)):
            needs[rows] = agility
            model = self._model(kind, slowest, fastest, agility, 100)
            rows = rows[beyond_reach(Courses(*(part[rows] for part in self.courses)), model) > 0]
        needs[rows] = 0  # No agility explains these: they are the tracker's outliers.
        rates = self.rates["turn_rate" if kind.steers else "acceleration"]
        seen = round(_rare(rates, np.arange(len(rates)) // math.ceil(self.horizon / self.step)), 4)
        agility = min(max(_rare(needs, self.courses.stretch), seen), most)
        return self._model(kind, slowest, fastest, rounded(agility), 100)

    def _width(self, model: VehicleModel) -> float:
        """The mean width of its reach through the horizon."""
        times = self.horizon * np.array([0.25, 0.5, 1.0])[:, None, None]
        return float((model.support(self.courses.states[::5, None], times, DIRECTIONS) / times).mean())

    def best_fit(self) -> VehicleModel:
        """Of the two models that hold the motion, the one with the narrower reach."""
        steered = self._envelope(Vehicle)
        # A point mass can stop, so it is no model of animals that never slow down.
        if steered.drive_for("a draft").min_speed > steered.max_speed / 2:
            return steered
        return min(steered, self._envelope(PointMass), key=self._width)

    @property
    def resolved(self) -> bool:
        return self.headed >= LEAST_FIXES and len(self.courses.states) > 0

    def _too_few(self, who: str) -> str:
        if self.fixes < LEAST_FIXES:
            return f"Placeholders: a limit needs {LEAST_FIXES} fixes, and the {who} have {self.fixes}."
        return (
            f"The speed is observed, but turn_rate is a placeholder: the {who} move clearly at only "
            f"{counted(self.headed, 'fix')}, and a limit needs {LEAST_FIXES}."
        )

    def as_evader(self) -> Draft:
        slowest, fastest = (
            percentile(self.rates["speed"], share) * (self.fixes >= LEAST_FIXES) for share in (1, 99)
        )
        if not self.resolved:
            return Draft(
                self._model(Vehicle, slowest, rounded(fastest), 0.0, 95), self._too_few("agents"), True
            )
        kind = type(self.best_fit())
        if not kind.steers:
            # Noise must not pass for strength: take out its own 95th percentile.
            jitter = 2.45 * (self.noise or (0, 0))[1] / (math.sqrt(2) * self.step)
            seen = percentile(self.rates["acceleration"], 95)
            agility = math.sqrt(max(seen**2 - jitter**2, (seen / 4) ** 2))
        else:
            agility = round(percentile(self.rates["turn_rate"], 95), 4)
        model = self._model(kind, slowest, rounded(fastest), rounded(agility), 95)
        return Draft(model, "Observed: up to the 99th percentile of speed, and the 95th of the other rates.")

    def as_pursuer(self, prey: VehicleModel) -> Draft:
        if self.resolved:
            return Draft(
                self.best_fit(),
                "Observed, with room for what so short a recording would not show. It may do more.",
            )
        fastest = self._fastest(0.0)
        if self.fixes < LEAST_FIXES:
            fastest = rounded(1.5 * max(fastest, prey.max_speed)) or 1.0
        model = self._model(Vehicle, 0.0, fastest, rounded(math.pi / self.step), 100)
        return Draft(model, self._too_few("pursuers"), True)
