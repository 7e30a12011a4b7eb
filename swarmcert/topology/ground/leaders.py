"""Who leads: an agent follows another if it takes up the other's direction a little later.

The directional correlation of a pair at a delay τ is the mean of u(t) · v(t + τ), for their unit
velocities u and v. The delay at which it peaks is the pair's (Nagy et al. 2010, Nature 464:890).

Strangers on a common bearing have such a peak too. So a pair counts only if its turns agree better than they
do when one track is shifted in time, which keeps how each agent moves and breaks any tie between them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.sparse.csgraph import laplacian
from scipy.spatial.distance import squareform

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.games import Roster
from swarmcert.topology.ground.footage import Source, check_number, open_footage

MOST_AGENTS = 200
MOST_LAGS = 500
LEAST_CORRELATION = 0.5
LEAST_PEAK = 1e-6
"""By which a peak must stand above both ends of the curve. Agents that never turn have none."""
LEAST_OVERLAP = 20
"""Frames that a pair must share at every delay."""
AWAY_BEYOND = 10.0
"""In median distances from the flock's middle."""


@dataclass(frozen=True)
class Leadership:
    """What `leadership` found. Agents go by their names in a recording, and by their rows otherwise."""

    pairs: pd.DataFrame
    """flock, leader, follower, delay, correlation, p_value, and q_value, which allows for the other pairs."""
    ranking: pd.DataFrame
    """agent, flock, lead, followers, leaders. `lead` is how long before the average agent it turns."""


def leadership(
    source: Source,
    *,
    roster: Roster | None = None,
    max_delay: float | None = None,
    start: float | None = None,
    end: float | None = None,
    false_discovery_rate: float = 0.05,
) -> Leadership:
    """Leaders and followers in each flock of a run, a `Simulator`, or frames with their `roster`.

    Delays are sought up to `max_delay`: by default 2 s, or five frames if that is longer. Of the pairs
    reported, a share of about `false_discovery_rate` at most are there by chance; 1 reports every peak.
    """
    check_number("false_discovery_rate", false_discovery_rate, 0, 1)
    check_number("max_delay", 1 if max_delay is None else max_delay, 1e-18, 1e18)
    roster, interval, frames = open_footage(source, roster, start, end)
    if roster.agent_count > MOST_AGENTS:
        raise InputError(
            f"leadership compares every pair, and there are {roster.agent_count:,} agents; "
            f"give a run or frames of at most {MOST_AGENTS}"
        )
    lags = min(max(5, math.ceil(2 / interval - 1e-6)), MOST_LAGS)
    if max_delay is not None and math.isfinite(interval):
        lags = math.ceil(max_delay / interval - 1e-6)
        if not 2 <= lags <= MOST_LAGS:
            raise InputError(
                f"max_delay is {max_delay:g} and frames are {interval:g} apart; "
                f"give {2 * interval:g} to {MOST_LAGS * interval:g}"
            )
    motion = np.array([(frame.position, frame.velocity) for frame in frames])
    ids = range(roster.agent_count) if roster.agent_ids is None else roster.agent_ids
    pairs: list[tuple[object, ...]] = []
    ranking: list[tuple[object, ...]] = []
    for index, flock in enumerate(roster.flocks):
        members = roster.members(index)
        names = ids[members]
        delay = peak = p = q = np.full((len(names), len(names)), np.nan)
        if len(motion) >= lags + LEAST_OVERLAP and len(names) > 1:
            unit = _directions(*motion[:, :, members].swapaxes(0, 1))
            delay, peak = _peaks(_correlations(unit, lags))
            p, q = _chances(unit, lags)
            delay = np.where(q <= false_discovery_rate, delay * interval, np.nan)
        # A pair that turns as one is listed once, in the order of its rows.
        leads = (delay > 0) | np.triu(delay == 0)
        pairs += [
            (flock, names[i], names[j], delay[i, j], peak[i, j], p[i, j], q[i, j])
            for i, j in np.argwhere(leads).tolist()
        ]
        counts = (delay > 0).sum(axis=1), (delay < 0).sum(axis=1)
        ranking += zip(names, [flock] * len(names), _leads(delay), *counts, strict=True)
    ranks = pd.DataFrame(ranking, columns=["agent", "flock", "lead", "followers", "leaders"])
    return Leadership(
        pd.DataFrame(
            pairs, columns=["flock", "leader", "follower", "delay", "correlation", "p_value", "q_value"]
        ),
        ranks.sort_values(["flock", "lead"], ascending=[True, False], kind="stable", ignore_index=True),
    )


def _directions(position: Array, velocity: Array) -> Array:
    """Unit velocities as (agent, time, axis); zero while an agent is missing, still or away."""
    speed = np.linalg.norm(velocity, axis=2)
    usable = (speed > 0) & np.isfinite(position).all(axis=2)
    seen = usable.any(axis=1)
    if seen.any():
        distance = np.linalg.norm(position[seen] - np.nanmedian(position[seen], axis=1)[:, None], axis=2)
        usable[seen] &= distance <= AWAY_BEYOND * np.nanmedian(distance)
    unit = np.where(usable[..., None], velocity / np.where(usable, speed, 1)[..., None], 0)
    return np.ascontiguousarray(unit.swapaxes(0, 1))


def _correlations(unit: Array, lags: int) -> Array:
    """(2 lags + 1, i, j): j's direction against i's earlier one, from -`lags` to `lags` frames earlier."""
    agents, frames, _ = unit.shape
    flat, usable = unit.reshape(agents, -1), unit.any(axis=2).astype(float)
    later = np.empty((lags + 1, agents, agents))
    for lag in range(lags + 1):
        shared = usable[:, : frames - lag] @ usable[:, lag:].T
        total = flat[:, : 3 * (frames - lag)] @ flat[:, 3 * lag :].T
        later[lag] = total / np.where(shared >= LEAST_OVERLAP, shared, np.nan)
    return np.concatenate([later[:0:-1].swapaxes(1, 2), later])


def _peaks(curves: Array) -> tuple[Array, Array]:
    """Each pair's delay in frames, by a parabola through its peak, and its correlation; NaN for no peak."""
    top = 1 + np.nan_to_num(curves[1:-1], nan=-1).argmax(axis=0)
    before, peak, after = (np.take_along_axis(curves, top[None] + step, axis=0)[0] for step in (-1, 0, 1))
    clear = (peak >= LEAST_CORRELATION) & (peak >= np.maximum(curves[0], curves[-1]) + LEAST_PEAK)
    np.fill_diagonal(clear, False)
    bend = np.where(clear, np.minimum(before + after - 2 * peak, -1e-300), np.nan)
    delay = top - len(curves) // 2 + (before - after) / (2 * bend)
    return np.round((delay - delay.T) / 2, 6), peak


def _chances(unit: Array, lags: int) -> tuple[Array, Array]:
    """Each pair's p-value, and the same after Benjamini and Hochberg's adjustment.

    Turns are compared, not directions, which drift so slowly that a recording holds few independent ones.
    """
    span, usable = max(lags // 2, 1), np.any(unit != 0, axis=2)
    known = usable[:, span:] & usable[:, :-span]
    turns = (unit[:, span:] - unit[:, :-span]) * known[..., None]
    turns -= known[..., None] * turns.sum(axis=1, keepdims=True) / known.sum(axis=1).clip(1)[:, None, None]
    frames, spectra, energy = known.shape[1], np.fft.rfft(turns, axis=1), (turns**2).sum(axis=2)
    # Over the frames that a pair shares: their number, and the energy of the first one's turns.
    shared, own = known @ known.T.astype(float), energy @ known.T
    total, chances = own.diagonal(), []
    with np.errstate(divide="ignore", invalid="ignore"):
        # Rare, sharp turns coincide by chance more often than a bell curve, whose kurtosis is 3, allows.
        rarity = np.maximum(shared.diagonal() * (energy**2).sum(axis=1) / total**2 / 3, 1)
        for i in range(len(unit) - 1):
            others = slice(i + 1, None)
            # The summed products at every shift, with the recording closed into a loop.
            sums = np.fft.irfft((spectra[i].conj() * spectra[others]).sum(axis=2), frames)
            best = np.roll(sums, lags, axis=1)[:, : 2 * lags + 1].max(axis=1)
            # Their spread tells how many independent turns the correlation rests on.
            count = shared[i, others] * total[i] * total[others] / (frames * sums.var(axis=1))
            freedom = count / np.sqrt(rarity[i] * rarity[others]) - 1
            radians = 2 * lags * np.diff(sums).std(axis=1) / sums.std(axis=1)
            chances.append(_chance_of_peak(best / np.sqrt(own[i, others] * own[others, i]), freedom, radians))
    p = np.nan_to_num(np.concatenate(chances), nan=1.0).clip(0, 1)
    return squareform(p), squareform(stats.false_discovery_control(p))


def _chance_of_peak(correlation: Array, freedom: Array, radians: Array) -> Array:
    """That a curve of correlations, which oscillates through so many `radians`, gets this high by chance.

    It starts there (Student's t) or crosses upward on the way (Rice's formula).
    """
    rest = np.maximum(1 - correlation.clip(0) ** 2, 1e-12)
    crossings = radians / math.tau * rest ** ((freedom - 1) / 2)
    return stats.t.sf(correlation * np.sqrt(freedom / rest), freedom) + crossings


def _leads(delay: Array) -> Array:
    """The leads whose differences fit the delays best, with a mean of 0; NaN for an agent in no pair."""
    known = np.isfinite(delay)
    if not known.any():
        return np.full(len(delay), np.nan)
    leads = np.linalg.lstsq(laplacian(known.astype(float)), np.nansum(delay, axis=1), rcond=1e-9)[0]
    return np.where(known.any(axis=1), leads, np.nan)
