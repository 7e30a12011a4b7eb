"""Moving a plan as little as will make it pass.

Each drone at fault gets a smooth offset: a spline that is zero at its ends and far from any fault. The
offsets minimise their own size, plus a steep penalty on each rule at sampled times. That proves nothing, so
the files are written, read and proved again. What is still at fault adds samples for the next round.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import optimize, sparse
from scipy.interpolate import BSpline

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.plans.curves import CORNER_SECONDS, Move, Plan
from swarmcert.plans.limits import LIMITS
from swarmcert.plans.proving import Findings, Rules
from swarmcert.plans.separation import Spacing
from swarmcert.proofs.obstacles import obstacle_field

MOST_ROUNDS, MOST_FAULTS = 16, 10_000
_PATIENCE = 5
_MARGIN = 0.005
"""The share by which a rule is overfulfilled. Each round adds as much again."""
_STEEPNESS = 1000.0
_EFFORT = {"maxiter": 1000, "ftol": 1e-6}
_SAMPLES = 8
"""Between two knots."""
_GENTLE = 2.0
"""The acceleration that sets the pace of a detour, where no vehicle does."""

Sampled: TypeAlias = tuple[Array, Any]
"""Rows of x, y and z, and the sparse matrix that gives what the free weights add to them."""


class _Detour:
    """The offsets open to one drone: B-splines on its own knots, about `pace` seconds apart."""

    def __init__(self, plan: Plan, drone: int, pace: float) -> None:
        starts, times, rows, _ = plan.curves
        times, rows = (column[starts[drone] : starts[drone + 1]] for column in (times, rows))
        knots, grid = [times[0]], [times[:1]]
        for begin, end, degree in zip(times, times[1:], np.diff(rows), strict=False):
            parts = max(int((end - begin) / pace), 1) if plan.divisible and degree else 1
            grid.append(np.linspace(begin, end, parts * (_SAMPLES if degree > 1 else 1) + 1))
            for time in np.linspace(begin, end, parts + 1):
                knots += [time] * bool(time - knots[-1] > 0.45 * pace or time == times[-1] > knots[-1])
        self.grid = self.watched = np.unique(np.concatenate(grid).round(9))
        # As smooth as the format allows, or as its few knots leave room for.
        self.degree = int(np.clip(np.diff(rows).max(initial=0), 3, 4).clip(1, max(len(knots) - 3, 1)))
        self.knots = np.pad(knots, self.degree, "edge")
        self.begins, self.ends = self.knots[: -self.degree - 1], self.knots[self.degree + 1 :]
        path = plan.at(drone, self.grid)
        # It stays put at its ends and the plan's stops, and while it waits to take off or has landed.
        away = [self.grid[np.abs(path - place).max(axis=1) > 1e-4] for place in path[[0, -1]]]
        leaves = times[times < away[0].min(initial=math.inf)][-1]
        arrives = times[times > away[1].max(initial=-math.inf)][0]
        self.allowed = (self.begins >= leaves - 1e-6) & (self.ends <= arrives + 1e-6)
        self.allowed[: self.degree] = self.allowed[-self.degree :] = False
        for stop in plan.stops:
            self.allowed &= (self.ends < stop + 1e-6) | (self.begins > stop - 1e-6)
        self.free, self.weights = np.zeros_like(self.allowed), np.zeros((len(self.allowed), 3))
        self.breaks: set[str] = set()

    def during(self, start: float, end: float) -> Array:
        return self.allowed & (self.ends > start) & (self.begins < end)

    def basis(self, times: Array) -> Any:
        """The offset at `times`, as a sparse matrix to multiply the free weights by."""
        if not self.free.any():
            return sparse.csr_array((len(times), 0))
        ends = max(self.grid[0], self.knots[0]), min(self.grid[-1], self.knots[-1])
        on_grid = BSpline.design_matrix(self.grid.clip(*ends), self.knots, self.degree)[:, self.free]
        between = BSpline.design_matrix(times.clip(*ends), np.pad(self.grid, 1, "edge"), 1)
        return sparse.csr_array(between @ on_grid)

    def move(self) -> Move:
        spline, used = BSpline(self.knots, self.weights.copy(), self.degree), self.weights.any(axis=1)
        knots = np.unique(self.knots[np.convolve(used, np.ones(self.degree + 2)) > 0])
        return Move(lambda times: spline(np.clip(times, self.knots[0], self.knots[-1])), knots)


def _too_near(spacing: Spacing, offsets: Array) -> tuple[Array, Array]:
    """Like the rules below, it gives the share by which each row is at fault, and the gradient of that."""
    sizes = np.column_stack([np.hypot(offsets[:, 0], offsets[:, 1]), np.abs(offsets[:, 2])]).clip(1e-12)
    beyond = (sizes - spacing.error) * [1, spacing.squash]
    # Within the errors alone there is no distance left to lose, so the depth there leads the way out.
    lead = np.where((beyond > 0).any(axis=1, keepdims=True), beyond.clip(0), sizes)
    lead /= np.linalg.norm(lead, axis=1, keepdims=True) * spacing.required
    return 1 - (lead * beyond).sum(axis=1), -offsets * (lead / sizes)[:, [0, 0, 1]] * [1, 1, spacing.squash]


def _too_much(limits: Array, axes: Array, rates: Array) -> tuple[Array, Array]:
    size = np.linalg.norm(rates * axes, axis=1).clip(1e-12)
    return size / limits - 1, rates * axes / (size * limits)[:, None]


def _too_deep(distance: Any, wanted: Any, unit: float, places: Array) -> tuple[Array, Array]:
    found = distance(places + 1e-6 * unit * np.eye(4, 3)[:, None]) / unit
    return wanted / unit - found[3], (found[3] - found[:3]).T / (1e-6 * unit)


def _stacked(samples: Iterable[Sampled]) -> Sampled:
    values, matrices = zip(*samples, strict=True)
    return np.vstack(values), sparse.vstack(matrices, "csr")


def _differences(sampled: Sampled, spans: Array) -> Sampled:
    slope = sparse.diags_array([-1 / spans, 1 / spans], offsets=[0, 1], shape=(len(spans), len(spans) + 1))
    return slope @ sampled[0], sparse.csr_array(slope @ sampled[1])


def _movable(sampled: Sampled) -> Sampled:
    rows = np.diff(sampled[1].indptr) > 0
    return sampled[0][rows], sampled[1][rows]


class _Mender:
    def __init__(self, plan: Plan, rules: Rules) -> None:
        self._plan, self._rules, heights = plan, rules, plan.curves.points[:, 2]
        self._unit = rules.spacing.required + rules.spacing.error
        thrust = rules.limits[2] if rules.vehicle else _GENTLE
        self._pace = min(math.sqrt(self._unit / thrust), float(np.ptp(plan.span)) / 8) or 1.0
        # Unless told where the ground is, it goes no lower than the plan does. A level plan stays level.
        self._floor = heights.min() if rules.floor is None else rules.floor
        self._axes = np.array([1, 1, np.ptp(heights) > 1e-3 * self._unit])
        self._field, self._clear = obstacle_field(rules.obstacles), np.dot(rules.body, [1, math.sqrt(2)])
        self._meetings: dict[tuple[int, int], Array] = {}
        self._detours: dict[int, _Detour] = {}

    def _release(self, drone: int, start: float, end: float, reach: float) -> _Detour:
        if drone not in self._detours:
            self._detours[drone] = _Detour(self._plan, drone, self._pace)
        detour = self._detours[drone]
        new = detour.during(start - reach, end + reach) & ~detour.free
        # Two that meet head on have no side to prefer, until each is nudged its own way.
        detour.weights[new] = 0.05 * self._unit * self._axes * np.random.default_rng(drone).normal(size=3)
        detour.free |= new
        return detour

    def _sidestep(self, places: Array) -> Array:
        """A short shift that clears the obstacles. In a thin wall, the gradient only points ahead or back."""
        ways = np.random.default_rng(0).normal(size=(32, 3)) * self._axes
        wanted = self._clear + self._unit / 20 + np.linalg.norm(np.diff(places, axis=0), axis=1).max()
        for size in self._unit * 1.3 ** np.arange(-4, 16):
            shifts = size * ways / np.linalg.norm(ways, axis=1, keepdims=True)
            room = self._field.distance(places + shifts[:, None], 2 * wanted).min(axis=1)
            room[places[:, 2].min() + shifts[:, 2] < self._floor] = 0
            if room.max() > wanted:
                return shifts[room.argmax()]
        return np.zeros(3)

    def learn(self, found: Findings, paces: float) -> None:
        """Free the drones at fault for so many `paces` around each fault, and watch those times closely."""
        reach = paces * self._pace
        for row in found.conflicts.itertuples():
            pair, during = (row.agent, row.other), np.linspace(row.start, row.end, _SAMPLES)
            around = np.arange(row.start - reach, row.end + reach, self._pace / _SAMPLES)
            self._meetings[pair] = np.hstack([self._meetings.get(pair, []), around, during, row.time])
            for drone in pair:
                self._release(drone, row.start, row.end, reach)
        for row in found.breaches.itertuples():
            detour = self._release(row.agent, row.start, row.end, reach)
            times = np.linspace(row.start - self._pace, row.end + self._pace, 200)
            detour.watched = np.hstack([detour.watched, times, row.time])
            if row.kind == "obstacle" and row.kind not in detour.breaks:
                places = self._plan.at(row.agent, times)
                detour.weights[detour.during(times[0], times[-1])] = self._sidestep(places)
            detour.breaks.add(row.kind)

    def _terms(self, margin: float) -> Iterator[tuple[Sampled, Any]]:
        """What each rule judges, and the rule. First comes the offsets' own acceleration, with no rule."""
        rules, unit, detours, spacing = self._rules, self._unit, self._detours, self._rules.spacing
        counts = np.cumsum([0, *(detour.free.sum() for detour in detours.values())])
        firsts = dict(zip(detours, counts, strict=False))

        def at(drone: int, times: Array) -> Sampled:
            own, shape = detours[drone].basis(times), (len(times), counts[-1])
            matrix = sparse.csr_array((own.data, own.indices + firsts[drone], own.indptr), shape)
            return self._plan.at(drone, times), matrix

        rates: list[list[Sampled]] = [[], [], []]
        for drone, detour in detours.items():
            sampled, steps = at(drone, detour.grid), np.diff(detour.grid)
            # As the proof judges corners. Between the samples of a smooth plan there are none.
            spreads = np.minimum((steps[1:] + steps[:-1]) / 2, CORNER_SECONDS)
            for order, spans in enumerate((steps, spreads, spreads[1:])):
                sampled = _differences(sampled, spans) if len(spans) else sampled
                rates[order].append(_movable(sampled))
        yield _stacked(rates[1]), None
        for kind, limit in enumerate(rules.limits):
            if limit < math.inf:
                own, axes = rates[kind // 2], np.array([[1, 1, 0], [0, 0, 1]][kind % 2])
                # What has always passed needs no margin.
                sound = [
                    np.linalg.norm(values * axes, axis=1) * (LIMITS[kind] not in detour.breaks)
                    for (values, _), detour in zip(own, detours.values(), strict=True)
                ]
                yield _stacked(own), partial(_too_much, np.hstack(sound).clip(limit * (1 - margin)), axes)
        places = _movable(_stacked(at(drone, detour.watched) for drone, detour in detours.items()))
        above = (places[0][:, 2] - self._floor).clip(0, margin * unit)
        yield places, partial(_too_deep, lambda at: at[..., 2] - self._floor, above, unit)
        if rules.obstacles:
            distance = partial(self._field.distance, within=self._clear + 2 * unit)
            yield places, partial(_too_deep, distance, self._clear + 10 * margin * unit, unit)
        if self._meetings:
            lags, meetings = np.unique(np.linspace(-spacing.skew, spacing.skew, 5)), self._meetings.items()
            ones = _stacked(at(one, times) for (one, _), times in meetings for _ in lags)
            others = _stacked(at(other, times + lag) for (_, other), times in meetings for lag in lags)
            wider = spacing._replace(required=spacing.required + margin * unit)
            yield (ones[0] - others[0], ones[1] - others[1]), partial(_too_near, wider)

    def solve(self, margin: float) -> dict[int, Move]:
        unit, detours = self._unit, self._detours.values()
        if not any(detour.free.any() for detour in detours):
            return {}
        ((_, thrust), _), *judged = self._terms(margin)
        terms = [(values, unit * matrix, unit * matrix.T, rule) for (values, matrix), rule in judged]
        bending = thrust.T @ thrust * (self._pace / 2) ** 4 * thrust.shape[1] / max(thrust.shape[0], 1)

        def cost(flat: Array) -> tuple[float, Array]:
            weights = flat.reshape(-1, 3)
            slope = weights + bending @ weights
            total = (weights * slope).sum()
            for values, matrix, transposed, rule in terms:
                excess, gradient = rule(values + matrix @ weights)
                total += _STEEPNESS * (excess.clip(0) ** 2).sum()
                slope += _STEEPNESS * (transposed @ (excess.clip(0)[:, None] * gradient))
            return total, 2 * (slope * self._axes).ravel()

        start = np.vstack([detour.weights[detour.free] for detour in detours]).ravel() / unit
        best = optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options=_EFFORT).x.reshape(-1, 3)
        best[np.abs(best).max(axis=1) < 1e-4] = 0
        for detour in detours:
            detour.weights[detour.free], best = unit * best[: detour.free.sum()], best[detour.free.sum() :]
        return {drone: detour.move() for drone, detour in self._detours.items() if detour.weights.any()}


def mend(
    plan: Plan, rules: Rules, found: Findings, attempt: Callable[[dict[int, Move]], Findings]
) -> dict[int, Move]:
    """The moves that leave the fewest faults, where `attempt` says what some moves leave."""
    if found.faults > MOST_FAULTS:
        raise InputError(f"{found.faults:,} faults are more than a repair takes ({MOST_FAULTS:,}); plan anew")
    mender, fewest, best_round = _Mender(plan, rules), found.faults, 0
    best: dict[int, Move] = {}
    for number in range(1, MOST_ROUNDS + 1):
        if not fewest or number > best_round + _PATIENCE:
            break
        mender.learn(found, 2.0 + number)
        found = attempt(moves := mender.solve(_MARGIN * number))
        if found.faults < fewest:
            best, fewest, best_round = moves, found.faults, number
    return best
