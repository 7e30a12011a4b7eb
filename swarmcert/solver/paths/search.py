"""The search: draw plans, polish the best by their gradients, and draw again.

Every array here has a first axis of cases, such as states, and most have a second of plans.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

from swarmcert.solver.paths.players import Player
from swarmcert.solver.paths.polish import Descent, polish

Score: TypeAlias = Partial
"""Holds the cases. For one of them, from each player's plan, a `softness` and the shares of the horizon
`since` which arrival counts: the soft worth for each share, and the true worth."""

BATCH = 32
"""Draws that are flown together."""
_LONGER = 3
"""A later round has this many times the draws and the steps of the first."""
_SINCE = (0.0, 0.0, 0.3, 0.65)
"""For each plan that is polished. An early near miss would otherwise hide every later event."""
_PULLS = (0.3, 0.5, 0.7, 0.85)
_SOFT, _SHARP = 0.02, 0.004
_HOPE = 3
"""How many times its last gain a polish might still make."""
_STRIDE, _LEADERS_STRIDE = 0.05, 0.03


class Budget(NamedTuple):
    batches: int
    """Of draws, in the first round."""
    steps: int
    """Of each polish, in the first round."""
    rounds: int
    """Later ones, where the first leaves doubt."""
    contenders: int
    """Plans of the player who commits first that are improved."""

    @classmethod
    def of(cls, effort: float) -> Budget:
        root = math.sqrt(effort)
        # A short polish leaves nearly every state in doubt, so later rounds would make less effort dearer.
        many = math.ceil(4 * root)
        return cls(math.ceil(root), max(2, round(10 * root)), many * (effort >= 1), min(many, BATCH))

    @property
    def draws(self) -> int:
        """Batches in all."""
        return self.batches * (1 + _LONGER * self.rounds)


class Best(NamedTuple):
    worth: jax.Array
    """NaN if any plan's was not finite."""
    plan: jax.Array
    doubt: jax.Array
    """How far apart the polished plans ended, or how much they might still gain."""


class Commitment(NamedTuple):
    worth: jax.Array
    plan: jax.Array
    reply: jax.Array


def batched(plans: Any) -> Any:
    return plans.reshape(len(plans) // BATCH, BATCH, *plans.shape[1:])


def choose(which: jax.Array, these: Any, those: Any) -> Any:
    """`jnp.where` along the first axes, for trees of arrays."""

    def pick(one: jax.Array, other: jax.Array) -> jax.Array:
        return jnp.where(jnp.expand_dims(which, range(which.ndim, one.ndim)), one, other)

    return jax.tree.map(pick, these, those)


def _taken(tree: Any, places: jax.Array) -> Any:
    return jax.tree.map(lambda part: jax.vmap(lambda own, at: own[at])(part, places), tree)


def _flat(function: Callable[..., Any], score: Score, *arrays: jax.Array) -> Any:
    """`function` with each case's plans as cases of their own: XLA vectorises one long axis, and not two."""
    count, each = arrays[0].shape[:2]
    repeated = jax.tree.map(lambda part: jnp.repeat(part, each, axis=0), score)
    found = function(repeated, *(one.reshape(count * each, *one.shape[2:]) for one in arrays))
    return jax.tree.map(lambda part: part.reshape(count, each, *part.shape[1:]), found)


def _sifted(score: Score, sign: float, since: jax.Array, plans: jax.Array) -> tuple[jax.Array, ...]:
    """A different plan for each of `since`, with its loss, and whether every loss was finite."""
    losses = sign * _flat(jax.vmap(lambda one, plan: one(plan, softness=_SOFT, since=since)[0]), score, plans)
    finite, used, places = jnp.isfinite(losses).all(axis=(1, 2)), jnp.array(False), []
    for column in range(len(since)):
        places.append(jnp.where(used, jnp.inf, losses[..., column]).argmin(axis=1))
        used |= jnp.arange(plans.shape[1]) == places[-1][:, None]
    chosen = jnp.stack(places, axis=1)
    return jnp.take_along_axis(losses, chosen[:, None], 1)[:, 0], _taken(plans, chosen), finite


def _polished(score: Score, player: Player, steps: Any, softness: Any, since: Any, plans: jax.Array) -> Any:
    def one(score: Score, plan: jax.Array, since: jax.Array) -> Any:
        def losses(plan: jax.Array) -> Any:
            return [player.sign * part for part in score(plan, softness=softness, since=since)]

        return polish(losses, player, steps, plan)

    return _flat(jax.vmap(one), score, plans, jnp.broadcast_to(since, plans.shape[:2]))


def best_plan(
    score: Score, player: Player, budget: Budget, draws: jax.Array, known: jax.Array, rounds: Any
) -> tuple[Best, Best]:
    """The best after the first round, and after `rounds` more. `known` holds more plans to try."""
    count, sign, pulls = len(known), player.sign, jnp.resize(jnp.array(_PULLS), (BATCH,))[:, None, None]

    def one_round(round_: Any, carried: tuple[Best, Best]) -> tuple[Best, Best]:
        (first, best), later = carried, round_ > 0
        size, start = jnp.where(later, _LONGER, 1), jnp.where(later, 1 + _LONGER * (round_ - 1), 0)
        # Every other later round refines the best plan so far, and the rest start afresh.
        refines = later & (round_ % 2 == 0)
        since, kept = jnp.array(_SINCE) * player.seeks * ~refines, known.at[:, 0].set(best.plan)

        def sift(batch: Any, top: Any) -> Any:
            fresh = draws[budget.batches * start + batch]
            drawn = fresh + refines * pulls * (best.plan[:, None] - fresh)
            # What is known takes the place of the last draws of the first batch.
            last = jnp.where((batch == 0) & (refines | ~later), kept, drawn[:, -kept.shape[1] :])
            *found, finite = _sifted(score, sign, since, drawn.at[:, -kept.shape[1] :].set(last))
            return *choose(found[0] < top[0], found, list(top[:2])), top[2] & finite

        shape = count, len(_SINCE)
        none = jnp.full(shape, jnp.inf), jnp.broadcast_to(known[:, :1], shape + known.shape[2:])
        _, starts, finite = jax.lax.fori_loop(0, size * budget.batches, sift, (*none, jnp.ones(count, bool)))
        softness = jnp.where(refines, _SHARP, _SOFT)
        found = _polished(score, player, size * budget.steps, softness, since, starts)
        least, plan = _taken(found[:2], found.loss.argmin(axis=1))
        apart = jnp.where(since == 0, found.loss, -jnp.inf).max(axis=1) - least
        doubt = jnp.maximum(apart, found.soft.min(axis=1) - (found.soft - _HOPE * found.gain).min(axis=1))
        best = choose(least < sign * best.worth, Best(sign * least, plan, doubt), best)
        best = best._replace(worth=jnp.where(finite, best.worth, jnp.nan))
        return choose(later, first, best), best

    nothing = Best(jnp.full(count, sign * jnp.inf, float), known[:, 0], jnp.zeros(count))
    return jax.lax.fori_loop(0, 1 + rounds, one_round, (nothing, nothing))


def _against(score: Score, plans: jax.Array) -> Score:
    """The score of replies to one plan for each case."""
    return Partial(score.func, *score.args, plans)


def _contend(
    players: tuple[Player, ...], steps: int, score: Score, plans: jax.Array, threats: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Each case's plan improves against its worst replies, while those adapt."""
    leader, follower = players

    def both_step(done: Any, carried: Any) -> Any:
        (own, theirs), softness = carried, 0.2 * jnp.power(0.025, done / (steps - 1))

        def slopes(score: Score, *both: jax.Array) -> Any:
            return jax.grad(partial(score, softness=softness / 4, since=0), (0, 1), has_aux=True)(*both)

        facing = jnp.repeat(own.plan[:, None], threats.shape[1], axis=1)
        (by_plan, by_reply), found = _flat(jax.vmap(slopes), score, facing, theirs.plan)
        heat = softness * jnp.std(found, axis=1, keepdims=True) + 1e-15
        weights = jax.nn.softmax(leader.sign * (found - found[:, :1]) / heat)
        slope = (weights[..., None, None] * jnp.nan_to_num(by_plan)).sum(axis=1)
        own = jax.vmap(lambda one, slope: one.step(leader, slope))(own, slope)
        return own, jax.vmap(jax.vmap(lambda one, slope: one.step(follower, slope)))(theirs, by_reply)

    start = Descent.starting(plans, _LEADERS_STRIDE), Descent.starting(threats, _STRIDE)
    own, theirs = jax.lax.fori_loop(0, steps, both_step, start)
    return own.plan, theirs.plan


def best_commitment(
    score: Score, players: tuple[Player, ...], budget: Budget, draws: tuple[jax.Array, ...], rounds: Any
) -> tuple[Commitment, Commitment]:
    """The first player announces a plan and the second replies: after one round, and after `rounds` more.

    The plans are the batches that follow the budget's draws. Each meets a quick search for replies, and the
    most promising improve. Last, each faces a whole search for a reply, and only that result counts.
    """
    (leader, follower), count = players, len(score.args[0])
    drawn = draws[0][budget.draws :].reshape(-1, *draws[0].shape[2:])
    plans = jnp.broadcast_to(drawn, (count, *drawn.shape))

    def screen(score: Score, plans: jax.Array) -> Any:
        # Drawn replies alone rank plans badly: what they miss by is mostly luck.
        score, since = _against(score, plans), jnp.zeros(3)
        replies = jnp.broadcast_to(draws[1][0], (len(plans), *draws[1].shape[1:]))
        _, starts, finite = _sifted(score, follower.sign, since, replies)
        found = _polished(score, follower, budget.steps, _SOFT, 0.0, starts[:, :2])
        return found.loss.min(axis=1), starts.at[:, :2].set(found.plan), finite

    def answer(score: Score, plans: jax.Array, known: jax.Array) -> tuple[Best, Best]:
        return best_plan(_against(score, plans), follower, budget, draws[1], known, rounds)

    merits, threats, finite = _flat(screen, score, plans)
    promising = _taken((plans, threats), jax.lax.top_k(merits, budget.contenders)[1])
    improved = _flat(partial(_contend, players, 2 * budget.steps), score, *promising)
    # A plan may have got worse against replies that it did not meet, so each also stands as drawn.
    finalists, known = (jnp.concatenate(both, axis=1) for both in zip(promising, improved, strict=True))

    def winner(found: Best) -> Commitment:
        worths = jnp.where(finite.all(axis=1, keepdims=True), found.worth, jnp.nan)
        return _taken(Commitment(worths, finalists, found.plan), jnp.argmin(leader.sign * worths, axis=1))

    first, last = _flat(answer, score, finalists, known)
    return winner(first), winner(last)
