"""How far to distrust a table near its zero level: one margin for each side, measured at solve time.

At sampled states the true value is bracketed by a second table and by the proved `escape` bound.
The margin is the worst error that could flip a sign there, times a safety factor. SAFE also promises that
the table can be steered by, so its margin has an allowance for that.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.geometry import relative_states
from swarmcert.proofs.clearance import Goal
from swarmcert.proofs.escape import Prover
from swarmcert.solver.march.table import DubinsTable
from swarmcert.solver.value_function import ValueFunction

Truth = Callable[[Array, Array, Array], tuple[Array, Array]]
"""From states, heights and the table's values there: how low and how high the true values may be."""

_SAFETY_FACTORS = np.array([2.0, 1.5, 2.0])
"""On the safe side, on the unsafe side, and on that side where the two tables agree."""
_STEERING_LOSS = 0.01
"""Of the distance that the players can close: what an evader may lose by steering on an inexact table."""
# In capture radii.
_BAND = 0.1
_LEAST_MARGIN = 0.05
_CANDIDATES, _SAMPLES, _WORST, _ROUNDS = 60_000, 3_000, 40, 2


def by_extrapolation(coarse: DubinsTable) -> Truth:
    """Refining moved the value from `coarse`; it may go on as far again, and half as much more."""

    def truth(states: Array, above: Array, values: Array) -> tuple[Array, Array]:
        limit = values + 1.5 * (
            values - coarse.bracket_ahead(states, above, coarse.game.horizon - coarse.delay).lower
        )
        return np.minimum(values, limit), np.maximum(values, limit)

    return truth


def by_reference(reference: ValueFunction) -> Truth:
    """For estimates that do not converge to the value: trust `reference`, within its own margins."""

    def truth(states: Array, above: Array, values: Array) -> tuple[Array, Array]:
        _, lower, upper = reference.bracket_ahead(states, above, reference.game.horizon - reference.delay)
        return lower - reference.safe_margin, upper + reference.unsafe_margin

    return truth


def _stage_heights(value: DubinsTable) -> Array:
    """Heights of the pursuer whose windows of capture end or begin on a stage: one for each table in use."""
    game = value.tabulated
    closing = (game.pursuer.climb_rate or 0.0) - (game.evader.climb_rate or 0.0)
    if game.capture_height is None or closing == 0:
        return np.zeros(1)
    times = np.clip(
        np.linspace(0, game.horizon, value.lattice.stages + 1),
        1e-11 * game.horizon,
        (1 - 1e-11) * game.horizon,
    )
    heights = game.capture_height + closing * times
    return np.append(heights[heights > 0], 0.0)


def with_margins(value: DubinsTable, truth: Truth) -> DubinsTable:
    game, left, random = value.game.ideal, value.game.horizon - value.delay, np.random.default_rng(0)
    radius, band = game.capture_radius, _BAND * game.capture_radius
    extent = np.array([value.geometry.core, np.pi, 2 * np.pi])
    cell = np.array([extent[0] / value.lattice.core_cells, value.lattice.cell, value.lattice.cell])

    def read(polar: Array, above: Array) -> tuple[Array, Array, Array, Array]:
        distance, alpha, beta = polar.T
        states = np.column_stack([distance * np.cos(alpha), distance * np.sin(alpha), alpha - beta])
        values = value.bracket_ahead(states, above, left).lower
        return states, values, *truth(states, above, values)

    def errors(polar: Array, above: Array) -> Array:
        states, values, lowest, highest = read(polar, above)
        # Proofs take the agents in the frame of one pursuer, which is the same view with the roles swapped.
        seen = relative_states(np.insert(states, 2, 0.0, axis=1), np.zeros(4))
        agents = np.column_stack([seen[:, :2], -above, seen[:, 2], np.full((len(seen), 3), np.nan)])
        proved = (
            Prover([game], np.zeros((1, 7)), head_start=value.delay)
            .search(agents, Goal(-band, band, 2 * band), thorough=False)
            .bound
        )
        lowest, highest = np.fmax(lowest, proved), np.fmax(highest, proved)
        too_high = np.where(lowest <= band, values - np.maximum(lowest, -band), 0)
        too_low = np.where((highest >= -band) & (values <= band), np.minimum(highest, band) - values, 0)
        # What a proof shows that the two tables' disagreement does not.
        unseen = np.nan_to_num(np.minimum(proved, band) - values, nan=0.0)
        unseen -= value.local_error(states, above, left, values)
        return np.stack([too_high, too_low, np.where(values <= band, unseen, 0)])

    polar = random.random((_CANDIDATES, 3)) * extent
    above = random.choice(_stage_heights(value), _CANDIDATES)
    _, values, lowest, highest = read(polar, above)
    # First come the states whose bracket holds zero, then those nearest to it. Near the evader the
    # value is simply g, so distance is also counted against a state.
    doubt = np.maximum(np.minimum(values, lowest), -np.maximum(values, highest))
    doubt += np.where(np.abs(polar[:, 0] - radius - values) < 1e-3 * radius, 2 * band, 0)
    chosen = np.argpartition(doubt, _SAMPLES)[:_SAMPLES]
    polar, above = polar[chosen], above[chosen]
    found = errors(polar, above)
    for round_ in range(_ROUNDS):
        # The worst errors sit on thin creases, which even samples miss: look again around them.
        worst = np.repeat(np.argpartition(-found, _WORST, axis=1)[:, :_WORST], 10)
        nearby = polar[worst] + random.normal(size=(len(worst), 3)) * cell / (1 + round_)
        found = np.hstack([found, errors(nearby, above[worst])])
        polar, above = np.vstack([polar, nearby]), np.concatenate([above, above[worst]])
    least = _LEAST_MARGIN * radius + value.geometry.quantum
    safe, unsafe, local = np.maximum(_SAFETY_FACTORS * found.max(axis=1), least)
    steering = _STEERING_LOSS * (game.reach - radius) / value.settings.resolution
    local = unsafe if value.coarse is None else local
    return replace(
        value, safe_margin=float(safe + steering), unsafe_margin=float(unsafe), local_margin=float(local)
    )
