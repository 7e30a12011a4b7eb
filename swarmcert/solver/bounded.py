"""The value of a game between any two models, from how far each can get along each direction.

    V ≈ least over t, of the greatest over directions e, of  (evader's reach - pursuer's reach)(t, e) - r

It is exact for two point masses far from their top speeds, and elsewhere tends to flatter the evader. No
verdict rests on it: SAFE comes from `proofs.escape` and UNSAFE from `proofs.capture`, so it needs no margin.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import FINITE, kernel, step
from swarmcert.solver.value_function import RELATIVE, Bracket, ValueFunction
from swarmcert.vehicles import VehicleModel
from swarmcert.vehicles.model import FIRST

_INTERVALS, _SPEEDS, _COUNT = 48, 33, 96
_ANGLES = np.linspace(0, 2 * np.pi, _COUNT + 1)
_ONE, _FAR = np.uint64(1), 1e300
_AXES = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_STATES_AT_ONCE = 20_000


@step("contract")
def _lead(tables: tuple, place: tuple, k: int, j: int) -> float:
    """The evader's, along direction j at the k-th time. Tables are linear between speeds and angles."""
    (evader, pursuer), (x, y, own, faster, their, quicker, shift, turned) = tables, place
    ours = evader[own, k, j] + faster * (evader[own + _ONE, k, j] - evader[own, k, j])
    j, after = j + shift, j + shift + _ONE
    slow = pursuer[their, k, j] + turned * (pursuer[their, k, after] - pursuer[their, k, j])
    their += _ONE
    fast = pursuer[their, k, j] + turned * (pursuer[their, k, after] - pursuer[their, k, j])
    return ours - slow - quicker * (fast - slow) - x * _AXES[0, j - shift] - y * _AXES[1, j - shift]


@kernel(flags=FINITE)
def _closest(
    evader: Array, pursuer: Array, states: Array, speeds: Array, windows: Array, found: Array
) -> None:
    """Lower `found` to the least distance that the evader can keep, with its time and its direction.

    Times are in intervals. The pursuer's table goes twice round, so that any heading is a shift along it.
    """
    tables, leads = (evader, pursuer), np.empty(_COUNT)
    for n in range(len(states)):
        own, their = min(int(speeds[n, 0]), len(evader) - 2), min(int(speeds[n, 1]), len(pursuer) - 2)
        behind = -states[n, 2] / _ANGLES[1] % _COUNT
        shift = min(max(int(behind), 0), _COUNT - 1)
        place = (
            states[n, 0], states[n, 1], np.uint64(own), speeds[n, 0] - own,
            np.uint64(their), speeds[n, 1] - their, np.uint64(shift), behind - shift,
        )  # fmt: skip
        start, end, best = windows[n, 0], windows[n, 1], np.uint64(0)
        last = min(int(end), _INTERVALS - 1)
        for interval in range(min(int(start), last), last + 1 if start <= end else 0):
            early, late, k = max(start - interval, 0.0), min(end - interval, 1.0), np.uint64(interval)
            if min(_lead(tables, place, k, best), _lead(tables, place, k + _ONE, best)) >= found[n, 0]:
                continue
            widest = -_FAR
            for j in range(np.uint64(_COUNT)):
                lead = _lead(tables, place, k, j)
                change = _lead(tables, place, k + _ONE, j) - lead
                leads[j] = lead + min(early * change, late * change)
                widest = max(widest, leads[j])
            best = np.uint64(0)
            while best < _COUNT - 1 and leads[best] < widest:
                best += _ONE
            if widest < found[n, 0]:
                gains = _lead(tables, place, k + _ONE, best) > _lead(tables, place, k, best)
                found[n, 0], found[n, 1], found[n, 2] = widest, k + (early if gains else late), _ANGLES[best]
                if widest <= 0:
                    break


@dataclass(frozen=True, eq=False)
class BoundedValue(ValueFunction):
    """Its tables hold each player's reach by speed, time and direction, and take milliseconds to fill."""

    kind = "bounded"
    columns = RELATIVE

    @property
    def times(self) -> Array:
        return np.union1d(0.0, np.linspace(self.delay, self.game.horizon, _INTERVALS + 1))

    @property
    def delay(self) -> float:
        return min(self.game.evader.delay, self.game.horizon)

    @cached_property
    def _free(self) -> Array:
        """The tables' times, counted from the end of the delay."""
        return np.linspace(0, self.game.after(self.delay).horizon, _INTERVALS + 1)

    @cached_property
    def _tables(self) -> list[Array]:
        def table(model: VehicleModel, times: Array) -> Array:
            states = np.zeros((2 if model.steers_by_pose else _SPEEDS, 1, 1, 7))
            states[:, 0, 0, 4] = np.linspace(0, model.max_speed, len(states))
            return model.ideal.support(states, times[:, None], _ANGLES)

        pursuer = table(self.game.pursuer, self._free + self.delay)
        return [table(self.game.evader, self._free), np.concatenate([pursuer[..., :-1], pursuer], axis=-1)]

    def _windows(self, agents: Array, pursuers: Array, horizon: float) -> Array:
        """From and until when, in intervals, the pursuer can be level with the evader whatever that does."""
        windows, game = np.tile([0.0, horizon / self._free[1]], (len(agents), 1)), self.game.ideal
        if game.capture_height is not None:
            above, times = pursuers[:, 2:3] - agents[:, 2:3], self._free
            gaps = [
                game.evader.rise(agents[:, None], times, side)
                - game.pursuer.rise(pursuers[:, None], times + self.delay, side)
                - side * above
                for side in (1, -1)
            ]
            level = np.maximum(*gaps) <= game.capture_height
            # A stage wider at each end, so that a proved capture never meets an infinite value.
            windows[:, 0] = np.where(level.any(axis=1), np.maximum(level.argmax(axis=1) - 1, 0), np.inf)
            windows[:, 1] = np.minimum(windows[:, 1], len(times) - level[:, ::-1].argmax(axis=1))
        return windows

    def _encounters(self, states: Array, above: Array, horizon: float) -> Array:
        found, above = np.tile([np.inf, 0, 0], (len(states), 1)), np.broadcast_to(above, len(states))
        models = self.game.evader, self.game.pursuer
        for start in range(0, len(states), _STATES_AT_ONCE):
            some = slice(start, start + _STATES_AT_ONCE)
            players = self.players(states[some], above[some])
            speeds = [
                np.nan_to_num(np.hypot(rows[:, 4], rows[:, 5]) / (model.max_speed or 1)) * (len(table) - 1)
                for rows, model, table in zip(players, models, self._tables, strict=True)
            ]
            windows = np.minimum(self._windows(*players, horizon), _INTERVALS + 1)
            _closest(*self._tables, states[some, :3].copy(), np.column_stack(speeds), windows, found[some])
        return found

    def bracket_ahead(self, states: Array, above: Array, left: float) -> Bracket:
        value = np.maximum(self._encounters(states, above, left)[:, 0], 0) - self.game.capture_radius
        return Bracket(value, np.full(len(value), -np.inf), np.full(len(value), np.inf))

    def _control(self, states: Array, above: Array, horizon: float) -> tuple[Array, Array]:
        """Each gets as far as it can along the direction that decides the value, by the time that does."""
        game = self.game.ideal
        found = self._encounters(states, above, horizon)
        if (missed := np.isinf(found[:, 0])).any():
            flat = BoundedValue(self.game.model_copy(update={"capture_height": None}), self.settings, 0, 0)
            found[missed] = flat._encounters(states[missed], above[missed], horizon)
        moment = self._free[1] / 2
        left, direction = np.maximum(found[:, 1:2] * self._free[1], 2 * moment), found[:, 2:]
        agents, pursuers = self.players(states, above)
        chosen = []
        for model, rows, time in ((game.evader, agents, left), (game.pursuer, pursuers, left + self.delay)):
            options = model.plans(rows, game.horizon)[..., FIRST]
            options = np.unique(options[0], axis=0)[None] if len(options) == 1 else options
            ends = model.advance(rows[:, None], options, moment)
            reach = ends[..., 0] * np.cos(direction) + ends[..., 1] * np.sin(direction)
            best = (reach + model.support(ends, time - moment, direction)).argmax(axis=1)
            chosen.append(options[np.arange(len(rows)) % len(options), best])
        if game.capture_height is not None:
            self._choose_climbs(agents, pursuers, left, *chosen)
        return chosen[0], chosen[1]

    def _choose_climbs(
        self, agents: Array, pursuers: Array, left: Array, evading: Array, pursuing: Array
    ) -> None:
        """The evader makes for the side with more room; the pursuer for the middle of where that can go."""
        evader, pursuer = self.game.ideal.evader, self.game.ideal.pursuer
        ends = [
            [rows[:, 2:3] + side * model.rise(rows[:, None], time, side) for side in (1, -1)]
            for model, rows, time in ((evader, agents, left), (pursuer, pursuers, left + self.delay))
        ]
        higher = (np.mean(ends[0], axis=0) - np.mean(ends[1], axis=0))[:, 0]
        evading[:, evader.vertical] = np.where(higher >= 0, 1, -1) * evader.control_limits[1, evader.vertical]
        # Full effort, until what is left can be made good in a tenth of the time.
        eased = np.clip(higher / (0.05 * (ends[1][0] - ends[1][1])[:, 0] + 1e-300), -1, 1)
        pursuing[:, pursuer.vertical] = eased * pursuer.control_limits[1, pursuer.vertical]
