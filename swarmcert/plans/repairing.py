"""Moving a plan as little as will make it pass.

Each drone at fault gets a smooth offset: a spline that is zero at its ends and far from any fault. The
offsets minimise their own size, plus a steep penalty on each rule at sampled times. That proves nothing, so
the files are written, read and proved again. What is still at fault adds samples for the next round.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.interpolate import BSpline

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.plans.curves import Move, Plan
from swarmcert.plans.limits import LIMITS
from swarmcert.plans.proving import Findings, Rules
from swarmcert.proofs.obstacles import obstacle_field

MOST_ROUNDS, MOST_FAULTS = 16, 10_000
_PATIENCE = 5
_MARGIN = 0.005
"""The share by which a rule is overfulfilled. Each round adds as much again."""
_STEEPNESS = 1000.0
_SAMPLES = 8
"""Between two knots."""
_GENTLE = 2.0
"""The acceleration that sets the pace of a detour, where no vehicle does."""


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
        self.grid = np.unique(np.concatenate(grid).round(9))
        # As smooth as the format allows, or as its few knots leave room for.
        self.degree = int(np.clip(np.diff(rows).max(initial=0), 3, 4).clip(1, max(len(knots) - 3, 1)))
        self.knots = np.pad(knots, self.degree, "edge")
        self.begins, self.ends = self.knots[: -self.degree - 1], self.knots[self.degree + 1 :]
        self.path = plan.at(drone, self.grid)
        # It stays put at its ends and the plan's stops, and while it waits to take off or has landed.
        away = [self.grid[np.abs(self.path - place).max(axis=1) > 1e-4] for place in self.path[[0, -1]]]
        leaves = times[times < away[0].min(initial=math.inf)][-1]
        arrives = times[times > away[1].max(initial=-math.inf)][0]
        self.allowed = (self.begins >= leaves - 1e-6) & (self.ends <= arrives + 1e-6)
        self.allowed[: self.degree] = self.allowed[-self.degree :] = False
        for stop in plan.stops:
            self.allowed &= (self.ends < stop + 1e-6) | (self.begins > stop - 1e-6)
        self.free, self.weights = np.zeros_like(self.allowed), np.zeros((len(self.allowed), 3))
        self.breaks: set[str] = set()

    def basis(self, times: Array) -> Any:
        """The offset at `times`, as a sparse matrix to multiply the free weights by."""
        if not self.free.any():
            return sparse.csr_array((len(times), 0))
        ends = max(self.grid[0], self.knots[0]), min(self.grid[-1], self.knots[-1])
        on_grid = BSpline.design_matrix(self.grid.clip(*ends), self.knots, self.degree)[:, self.free]
        return BSpline.design_matrix(times.clip(*ends), np.pad(self.grid, 1, "edge"), 1) @ on_grid

    def move(self) -> Move:
        spline, used = BSpline(self.knots, self.weights.copy(), self.degree), self.weights.any(axis=1)
        knots = np.unique(self.knots[np.convolve(used, np.ones(self.degree + 2)) > 0])
        return Move(lambda times: spline(np.clip(times, self.knots[0], self.knots[-1])), knots)


def _too_near(required: float, error: float, squash: float, offsets: Array) -> tuple[Array, Array]:
    """Like the rules below, it gives the share by which each row is at fault, and its gradient."""
    level = np.maximum(np.hypot(offsets[:, :1], offsets[:, 1:2]), 1e-12)
    sizes = np.column_stack([level, np.abs(offsets[:, 2])])
    beyond = np.maximum(sizes - error, 0) * [1, squash]
    # Within the errors alone there is no distance left to lose, so the depth there leads the way out.
    inside = ~beyond.any(axis=1, keepdims=True)
    lead = np.where(inside, sizes, beyond)
    lead /= np.linalg.norm(lead, axis=1, keepdims=True)
    distance = (lead * (sizes - error) * [1, squash]).sum(axis=1)
    slope = np.column_stack(
        [lead[:, :1] * offsets[:, :2] / level, squash * lead[:, 1] * np.sign(offsets[:, 2])]
    )
    return 1 - distance / required, -slope / required


def _too_much(limits: Array, axes: Array, rates: Array) -> tuple[Array, Array]:
    size = np.maximum(np.linalg.norm(rates * axes, axis=1), 1e-12)
    return size / limits - 1, rates * axes / (size * limits)[:, None]


def _too_deep(
    distance: Callable[[Array], Array], wanted: Any, unit: float, places: Array
) -> tuple[Array, Array]:
    found = distance(places + 1e-6 * unit * np.eye(4, 3)[:, None]) / unit
    return wanted / unit - found[3], (found[3] - found[:3]).T / (1e-6 * unit)


class _Mender:
    def __init__(self, plan: Plan, rules: Rules) -> None:
        self._plan, self._rules, self._spacing = plan, rules, rules.spacing
        self._unit = self._spacing.required + self._spacing.error
        thrust = rules.limits[2] if rules.vehicle else _GENTLE
        self._pace = min(math.sqrt(self._unit / thrust), float(np.ptp(plan.span)) / 8) or 1.0
        heights = plan.curves.points[:, 2]
        self._floor = heights.min() if rules.floor is None else rules.floor
        self._axes = np.array([1, 1, np.ptp(heights) > 1e-3 * self._unit])
        self._meetings: dict[tuple[int, int], Array] = {}
        self.detours: dict[int, _Detour] = {}

    def _release(self, drone: int, start: float, end: float, reach: float) -> _Detour:
        if drone not in self.detours:
            self.detours[drone] = _Detour(self._plan, drone, self._pace)
        detour = self.detours[drone]
        new = detour.allowed & ~detour.free & (detour.ends > start - reach) & (detour.begins < end + reach)
        # Two that meet head on have no side to prefer, until each is nudged its own way.
        detour.weights[new] = 0.05 * self._unit * self._axes * np.random.default_rng(drone).normal(size=3)
        detour.free |= new
        return detour

    def learn(self, found: Findings, reach: float) -> None:
        """Free the drones at fault, for `reach` paces around each fault."""
        reach *= self._pace
        for row in found.breaches.itertuples():
            self._release(row.agent, row.start, row.end, reach).breaks.add(row.kind)
        for row in found.conflicts.itertuples():
            around = np.arange(row.start - reach, row.end + reach, self._pace / _SAMPLES)
            pair, times = (
                (row.agent, row.other),
                [around, np.linspace(row.start, row.end, _SAMPLES), [row.time]],
            )
            self._meetings[pair] = np.concatenate([self._meetings.get(pair, []), *times])
            for drone in pair:
                self._release(drone, row.start, row.end, reach)

    def _rates(self, detour: _Detour) -> Iterator[tuple[Array, Any]]:
        """The path on its grid and its first three differences, and what the free weights add to each."""
        values, matrix, steps = detour.path, detour.basis(detour.grid), np.diff(detour.grid)
        spreads = np.minimum(
            (steps[1:] + steps[:-1]) / 2, max(self._plan.corner, self._pace * (self._plan.corner < 0.1))
        )
        for spans in (steps, spreads, spreads[1:], None):
            touched = np.diff(matrix.indptr) > 0
            yield values[touched], matrix[touched]
            if spans is not None:
                values = np.diff(values, axis=0) / spans[:, None]
                matrix = sparse.csr_array(sparse.diags_array(1 / spans) @ (matrix[1:] - matrix[:-1]))

    def solve(self, margin: float) -> dict[int, Move]:
        rules, unit, (required, squash, error, skew) = self._rules, self._unit, self._spacing
        movers = {drone: detour for drone, detour in self.detours.items() if detour.free.any()}
        if not movers:
            return {}
        ends = dict(
            zip(self.detours, np.cumsum([each.free.sum() for each in self.detours.values()]), strict=True)
        )
        count = max(ends.values())

        def among_all(drone: int, times: Array) -> Any:
            own = sparse.csr_array(self.detours[drone].basis(times))
            return sparse.csr_array(
                (own.data, own.indices + ends[drone] - own.shape[1], own.indptr), (len(times), count)
            )

        terms: list[tuple[Array, Any, Callable[[Array], tuple[Array, Array]]]] = []
        pairs = [
            (
                self._plan.at(one, times) - self._plan.at(other, times + lag),
                among_all(one, times) - among_all(other, times + lag),
            )
            for (one, other), times in self._meetings.items()
            for lag in np.unique(np.linspace(-skew, skew, 5))
        ]
        if pairs:
            offsets, matrices = zip(*pairs, strict=True)
            terms.append(
                (
                    np.vstack(offsets),
                    sparse.vstack(matrices),
                    partial(_too_near, required + margin * unit, error, squash),
                )
            )
        for order, each in enumerate(zip(*map(self._rates, movers.values()), strict=True)):
            values, matrix = (
                np.vstack([own for own, _ in each]),
                sparse.block_diag([own for _, own in each], "csr"),
            )
            if order == 0:
                above = np.minimum(values[:, 2] - self._floor, margin * unit).clip(0)
                terms.append(
                    (values, matrix, partial(_too_deep, lambda at: at[..., 2] - self._floor, above, unit))
                )
                if rules.obstacles:
                    clear = math.sqrt(2) * rules.extent + 4 * margin * unit
                    distance = partial(obstacle_field(rules.obstacles).distance, within=clear + unit)
                    terms.append((values, matrix, partial(_too_deep, distance, clear, unit)))
                continue
            if order == 2:
                bending = matrix.T @ matrix * (self._pace / 2) ** 4 * count / max(len(values), 1)
            for kind, axes in enumerate(np.array([[1, 1, 0], [0, 0, 1]]), 2 * order - 2):
                if rules.limits[kind] < math.inf:
                    # What has always passed needs no margin.
                    sound = np.repeat(
                        [LIMITS[kind] not in one.breaks for one in movers.values()],
                        [len(own) for own, _ in each],
                    )
                    limits = np.maximum(
                        rules.limits[kind] * (1 - margin), sound * np.linalg.norm(values * axes, axis=1)
                    )
                    terms.append((values, matrix, partial(_too_much, limits, axes)))

        def cost(flat: Array) -> tuple[float, Array]:
            weights = flat.reshape(-1, 3)
            slope = weights + bending @ weights
            total = np.vdot(weights, slope)
            for values, matrix, rule in terms:
                excess, gradient = rule(values + matrix @ (unit * weights))
                excess = np.maximum(excess, 0)
                total += _STEEPNESS * excess @ excess
                slope += _STEEPNESS * unit * (matrix.T @ (excess[:, None] * gradient))
            return total, 2 * (slope * self._axes).ravel()

        start = np.vstack([detour.weights[detour.free] for detour in movers.values()]) / unit
        best = optimize.minimize(
            cost, start.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": 1000}
        ).x
        best = unit * best.reshape(-1, 3)
        best[np.abs(best).max(axis=1) < 1e-4 * unit] = 0
        for drone, detour in movers.items():
            detour.weights[detour.free] = best[ends[drone] - detour.free.sum() : ends[drone]]
        return {drone: detour.move() for drone, detour in movers.items() if detour.weights.any()}


def mend(
    plan: Plan, rules: Rules, found: Findings, attempt: Callable[[dict[int, Move]], Findings]
) -> dict[int, Move]:
    """The moves that leave the fewest faults, where `attempt` says what some moves leave."""
    if found.faults > MOST_FAULTS:
        raise InputError(
            f"the plan has {found.faults:,} faults, and a repair takes {MOST_FAULTS:,}; plan it again"
        )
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
