"""A `Problem` as `paths` solves it: a search at each query, whose result is flown again in finer steps."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpy.typing import ArrayLike

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.games.systems import Problem
from swarmcert.solver.batching import is_traced, over_chunks, over_rows
from swarmcert.solver.flow import fly, fly_step, soft_worth, step_end, worth
from swarmcert.solver.options import MOST_SPANS, ProblemSettings
from swarmcert.solver.paths.players import has_choice, players_of
from swarmcert.solver.paths.scalars import by_entries, taken_apart
from swarmcert.solver.paths.search import (
    BATCH,
    Budget,
    Commitment,
    batched,
    best_commitment,
    best_plan,
    choose,
)
from swarmcert.solver.snapshot import Snapshot
from swarmcert.solver.solutions import Solution, report_unsound

_SPANS = 10
_FINER = 4
"""How many steps the check takes for each of the search's."""
_MOST_STEPS = 4096
_STEP_ERROR = 0.003
"""What the search's steps may get wrong in nine paths of ten, as a share of the window."""
_DRIFT = 0.02
"""How far the check may move a value, as a share of the cost's spread, before its steps are questioned."""
_DOUBTS = 0.001, 0.02
"""The share of that spread that calls for later rounds: where the player narrowly loses, and elsewhere."""
_NARROW = 0.03
"""The same, for a win against an opponent."""
_CROSSED, _WIDE = 0.01, 0.25
"""The same, for how far a bracket's ends may cross, or lie apart, without a warning."""
_BLOWN_UP = 1e6
"""Windows from the start."""
_NUMBERS_AT_ONCE = 160_000
_PROBES = 256


@dataclass(frozen=True)
class _Search:
    """Everything that is compiled in."""

    problem: Snapshot
    budget: Budget
    substeps: int
    leader: int = 0
    """Who commits first, if the players are opposed: 0 for the control, 1 for the disturbance."""


def _searched(search: _Search, shared: Any, states: jax.Array, horizons: jax.Array) -> tuple[Commitment, Any]:
    """The control's plan and the other's reply, and whether the first round left doubt for later ones."""
    players, order = players_of(search.problem), 1 - 2 * search.leader
    problem, budget, (draws, rounds, spread) = search.problem.rewritten(by_entries), search.budget, shared

    def worths(state: jax.Array, horizon: Any, *plans: jax.Array, softness: Any, since: Any) -> Any:
        both = players[0].split(plans[0]) if len(plans) == 1 else plans[::order]
        held = [taken_apart(jnp.repeat(plan, search.substeps, axis=0)) for plan in both]
        flight = fly(problem, taken_apart(state), horizon, held, check=False)[0]
        soft = jnp.vectorize(partial(soft_worth, problem, flight, softness))(since)
        return soft, worth(problem, flight)

    score = Partial(worths, states, horizons)
    if not any(one.shape[-1] for one in draws):
        nothing = jnp.zeros((len(states), *draws[0].shape[2:]))
        value = jax.vmap(partial(worths, softness=1, since=0))(states, horizons, nothing)[1]
        return Commitment(value, nothing, nothing), jnp.zeros(len(states), bool)
    first: Any
    last: Any
    if len(players) == 2:
        first, last = best_commitment(score, players[::order], budget, draws[::order], rounds)
        # A missed reply flatters whoever commits first, which matters most where that one narrowly wins.
        lead = -players[search.leader].sign * first.worth
        # A set to avoid gives replies many dead ends, so there every win is in doubt.
        narrow = (lead < _NARROW * spread) | (problem.avoid is not None)
        # Inputs that are not affine can stall a polish anywhere, and that player would pick just such a plan.
        doubtful = ((lead > 0) & narrow) | (not problem.affine)
    else:
        known = jnp.broadcast_to(draws[0][0, -1:], (len(states), 1, *draws[0].shape[2:]))
        first, last = best_plan(score, players[0], budget, draws[0], known, rounds)
        # A sign that more search could change deserves it most.
        loss = players[0].sign * first.worth
        doubtful = first.doubt > spread * jnp.where((loss > 0) & (loss < spread), *_DOUBTS) / budget.batches
    best = choose(doubtful, last, first)
    plans = players[0].split(best.plan) if len(players) == 1 else (best.plan, best.reply)[::order]
    return Commitment(best.worth, *plans), doubtful


def _followed(advance: Any, start: Any, substeps: Any, horizon: Any, plans: Any) -> Any:
    """`advance(carried, u, d, time, length)` along plans. More `substeps` to a span cost no compiling."""
    length = horizon / (count := len(plans[0]) * substeps)

    def step(done: Any, carried: Any) -> Any:
        return advance(carried, *(plan[done // substeps] for plan in plans), done * length - horizon, length)

    return jax.lax.fori_loop(0, count, step, start)


def _checked(problem: Snapshot, substeps: Any, state: jax.Array, horizon: Any, *plans: Any) -> jax.Array:
    """What plans are worth, or NaN."""
    size = problem.window.upper - problem.window.lower + abs(state)

    def advance(carried: Any, *step: Any) -> Any:
        here, intrusion, value = carried
        flown = fly_step(problem, here, *step, check=True)
        intrusion = jnp.maximum(intrusion, flown.intrusions)
        now = jnp.maximum(flown.costs, intrusion)
        now = jnp.minimum(value, now) if problem.kind == "tube" else now
        return jnp.where(abs(flown.states - state) <= _BLOWN_UP * size, flown.states, jnp.nan), intrusion, now

    intrusion = problem.intrusion(state, -horizon)
    start = state, intrusion, jnp.maximum(problem.cost(state, -horizon), intrusion)
    end, _, value = _followed(advance, start, substeps, horizon, plans)
    return jnp.where(jnp.isfinite(end).all(), value, jnp.nan)


def _slope(fixed: tuple[Snapshot, int], _: None, *arguments: Any) -> jax.Array:
    """At the best plans, the value changes with the state as their worth does."""
    return jnp.nan_to_num(jax.grad(_checked, 2)(*fixed, *arguments))


def _step_error(problem: Snapshot, substeps: Any, state: jax.Array, horizon: Any, *plans: jax.Array) -> Any:
    """How far steps a third as long move the end of a path, in windows."""
    advance = partial(step_end, problem.system)
    rough, fine = (_followed(advance, state, count, horizon, plans) for count in (substeps, 3 * substeps))
    gaps = abs(rough - fine) / (problem.window.upper - problem.window.lower + abs(fine - state))
    return jnp.nan_to_num(gaps, nan=1e30).max()


class PathsSolution(Solution):
    """The value is what a path attains when the control announces its plan and the disturbance replies."""

    kind = "paths"
    _halvings = 5

    def __init__(self, problem: Snapshot, settings: ProblemSettings) -> None:
        super().__init__(problem, settings)
        self._players, self._budget = players_of(problem), Budget.of(settings.effort)
        random, probed = np.random.default_rng(settings.seed), settings.steps or _SPANS
        substeps = self._probe([one.draw(128, probed, random) for one in self._players])
        # Dynamics that need shorter steps also reward inputs that change more often.
        self._spans = settings.steps or max(2, round(_SPANS * min(substeps, 2) * settings.effort**0.2))
        self._substeps = math.ceil(substeps * probed / self._spans)
        widest = max(problem.dimension, *(len(one.half_widths) for one in self._players))
        if BATCH * self._budget.draws * self._spans * widest > 2e8:
            raise InputError("paths draws up to 2e8 numbers; lower the effort or the steps")
        drawn = [one.draw(BATCH * self._budget.draws, self._spans, random) for one in self._players]
        if len(drawn) == 2:
            # An escape is often narrow, with no slope toward it, so whoever commits first needs more to try.
            count = 2 * BATCH * self._budget.batches
            bold = [one.draw(count, self._spans, random, bold=problem.affine) for one in self._players]
            drawn = [np.concatenate(both) for both in zip(drawn, bold, strict=True)]
        self._draws = jax.device_put(tuple(map(batched, drawn)))

    @classmethod
    def solve(cls, problem: Problem, settings: ProblemSettings) -> Self:
        return cls(Snapshot(problem), settings)

    def _probe(self, drawn: list[Array]) -> int:
        """The fewest steps to a span that follow the dynamics."""
        problem, states = self._snapshot, self._snapshot.states(128)
        picks = [one[(place + 1) * np.arange(len(states)) % len(one)] for place, one in enumerate(drawn)]
        plans = self._players[0].split(picks[0]) if len(picks) == 1 else picks
        horizons = np.full(len(states), problem.horizon)
        errors: dict[int, float] = {}
        for substeps in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128):
            if errors and substeps * drawn[0].shape[1] * _FINER > _MOST_STEPS:
                break
            each = over_rows(_step_error, problem, substeps, states, horizons, *plans)
            errors[substeps] = np.quantile(each, 0.9)
            if errors[substeps] < _STEP_ERROR:
                break
        # If more steps never cure it, the system is chaotic or blows up, and each query finds out for itself.
        least = min(errors.values())
        return min(count for count, error in errors.items() if error < max(_STEP_ERROR, 2 * least))

    @property
    def _chunk(self) -> int:
        """Enough states to fill the vector units, and few enough that their paths stay in the cache."""
        plans = BATCH * (1 if len(self._players) == 1 else 8 * self._budget.batches)
        numbers = plans * self._spans * self._substeps * self.problem.dimension
        return 2 ** int(math.log2(np.clip(_NUMBERS_AT_ONCE // numbers, 1, 64 // len(self._players) ** 3)))

    def _find(self, states: Any, horizons: Any, leader: int = 0) -> tuple[Commitment, int]:
        """The search's result, and the most steps to a span that its check took."""
        problem, traced, finer = self._snapshot, is_traced(states, horizons), _FINER * self._substeps
        search, rounds = _Search(problem, self._budget, self._substeps, leader), self._budget.rounds
        held = jax.lax.stop_gradient((states, horizons)) if traced else (states, horizons)
        run = partial(over_chunks, _searched, search, chunk=self._chunk)
        (rough, *plans), doubtful = run((self._draws, rounds * traced, self._snapshot.spread), *held)
        # Gathered, so that the other states need not wait through rounds that they will not use.
        if rounds and not traced and len(rows := np.flatnonzero(doubtful)):
            again = run((self._draws, rounds, self._snapshot.spread), states[rows], horizons[rows])[0]
            for whole, part in zip((rough, *plans), again, strict=True):
                whole[rows] = part
        value = over_rows(_checked, problem, finer, states, horizons, *plans, chunk=32)
        agreed = abs(value - rough) <= _DRIFT * (self._snapshot.spread + abs(value)) + 1e-30
        if traced:
            # Steps cannot be added here, so where the search's were too long there is no answer.
            errors = over_rows(_step_error, problem, finer, *held, *plans, chunk=32)
            return Commitment(jnp.where(agreed | (errors < _STEP_ERROR), value, np.nan), *plans), finer
        if not agreed.all():
            value[~agreed], finer = self._settled(*(one[~agreed] for one in (states, horizons, *plans)))
        report_unsound(np.isnan(value))
        return Commitment(value, *(plan + 0 * value[:, None, None] for plan in plans)), finer

    def _settled(self, *rows: Array) -> tuple[Array, int]:
        """The worth of plans in steps short enough to follow them, or NaN, and the most steps that took."""
        problem, substeps = self._snapshot, _FINER * self._substeps
        value, waiting, most = np.full(len(rows[0]), np.nan), np.arange(len(rows[0])), substeps
        while len(waiting) and substeps * self._spans <= max(_MOST_STEPS, most * self._spans):
            errors = over_rows(_step_error, problem, substeps, *(one[waiting] for one in rows), chunk=128)
            followed = errors < _STEP_ERROR
            if len(done := waiting[followed]):
                value[done] = over_rows(_checked, problem, substeps, *(one[done] for one in rows), chunk=32)
                most = substeps
            waiting, substeps = waiting[~followed], 4 * substeps
        if most > _FINER * self._substeps:
            warnings.warn(
                "some paths needed far shorter steps than the search took. Their values are attained, "
                "but better plans may have been missed; give more steps",
                stacklevel=2,
            )
        return value, most

    def _values(self, states: Any, horizons: Any) -> Any:
        return self._find(states, horizons)[0].worth

    def _gradients(self, states: Any, horizons: Any) -> Any:
        found, substeps = self._find(states, horizons)
        slopes = over_rows(_slope, (self._snapshot, substeps), None, states, horizons, *found[1:], chunk=32)
        return slopes + 0 * found.worth[:, None]

    def _inputs(self, states: Any, horizons: Any) -> tuple[Any, Any]:
        value, controls, replies = self._find(states, horizons)[0]
        return controls[:, 0] + 0 * value[:, None], replies[:, 0] + 0 * value[:, None]

    def _plans(self, states: Array, horizons: Array) -> tuple[Any, Any]:
        self._check_size(len(states), self._spans * self._substeps * _FINER)
        found, substeps = self._find(states, horizons)
        return found.plan.repeat(substeps, axis=1), found.reply.repeat(substeps, axis=1)

    def _both_orders(self, states: Any, horizons: Any) -> Any:
        """Each announced plan is also a reply to the other, so their meeting lies between the two ends."""
        (first, finer), (second, finest) = (self._find(states, horizons, leader) for leader in (0, 1))
        plans = first.plan, second.reply
        met = over_rows(_checked, self._snapshot, max(finer, finest), states, horizons, *plans, chunk=32)
        lower, upper = (first.worth, second.worth)[:: 1 if self._players[0].sign < 0 else -1]
        xp: Any = jnp if is_traced(met) else np
        return xp.stack([xp.minimum(lower, met), xp.maximum(upper, met), upper - lower], axis=1)

    def bracket(self, states: ArrayLike, horizon: ArrayLike | None = None) -> tuple[Array, Array]:
        """(lower, upper). With one player, a path witnesses the side that it wants; the other is infinite.

        With two, the maximiser commits first for the lower end and the minimiser for the upper. The reply is
        only searched for, so each end is an estimate.
        """
        if len(self._players) == 2:
            ends = self._answer(self._both_orders, states, horizon)
            if not is_traced(ends):
                self._warn_of_doubt(*ends.T)
            return ends[..., 0], ends[..., 1]
        value = self(states, horizon)
        if not any(map(has_choice, self._players[0].sets)):
            return value, value + 0
        return (value - np.inf, value) if self._players[0].sign > 0 else (value, value + np.inf)

    def _warn_of_doubt(self, lower: Array, upper: Array, searched_width: Array) -> None:
        crossed = np.sum(searched_width < -_CROSSED * self._snapshot.spread)
        if crossed + (wide := np.sum(upper - lower > _WIDE * self._snapshot.spread)):
            warnings.warn(
                f"of {len(lower):,} brackets, {wide:,} are wide and {crossed:,} have ends that crossed, "
                'since a plan cannot react and a reply can be missed; use method="network"',
                stacklevel=3,
            )

    def _measure_margin(self) -> float:
        """Near zero: twice the distance to a longer search, or to the far end of that one's bracket."""
        problem, random = self._snapshot, np.random.default_rng(1)
        states = problem.states(8 * _PROBES, 1)
        horizons = problem.horizon * np.minimum(random.uniform(0, 2, len(states)), 1)
        values = self(states, horizons)
        near = np.argsort(abs(values))[:_PROBES]
        longer = {"effort": 4 * self.settings.effort, "seed": self.settings.seed + 1}
        longer |= {"steps": min(2 * self._spans, MOST_SPANS)}
        other = PathsSolution(problem, self.settings.model_copy(update=longer))
        search = other._both_orders if len(self._players) == 2 else other._values
        ends = search(states[near], horizons[near]).reshape(len(near), -1)[:, :2]
        gaps = abs(ends - values[near, None])
        return float(2 * gaps[np.isfinite(gaps)].max() + 1e-4 * self._snapshot.spread)
