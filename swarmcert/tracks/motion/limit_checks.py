"""Recorded motion held against a game's limits, which every verdict assumes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.wording import percent
from swarmcert.games import Game
from swarmcert.vehicles import VehicleModel

TOLERANCE = 0.02
"""Differences of positions only approximate derivatives, so motion exactly at a limit needs some room."""
DIRECTIONS = np.linspace(-np.pi, np.pi, 32, endpoint=False)
_ROUNDING = 1e-3
_BREAKS = ("too_fast", "too_slow", "turning_too_fast", "accelerating_too_fast", "climbing_too_fast")


class Observed(NamedTuple):
    """Magnitudes, one entry a fix. The turn rate is NaN where the heading is unknown."""

    speed: Array
    turn_rate: Array
    climb_rate: Array


class Courses(NamedTuple):
    """Animals' states in some frames, and where each went from there. A row is one animal in one frame."""

    states: Array
    elapsed: Array
    """(rows, later frames)."""
    moved: Array
    """(rows, later frames, 3), NaN where the animal is missing."""
    stretch: Array
    """Rows with the same number are of one animal within one horizon, and so say much the same."""


def count_breaks(
    blocks: Iterable[dict[str, Array]], model: VehicleModel, gust: float, step: float
) -> dict[str, Any]:
    """The number of fixes, and the share of them that break each limit and any limit.

    A rate is a difference over two `step`s, of which each end may be wrong by the model's error.
    """
    limits = {name: limit for name, limit in model.model_dump().items() if isinstance(limit, float)}
    if "acceleration" in limits:
        # A `Unicycle` may turn while it brakes, and the fixes show both at once.
        limits["acceleration"] = model.bend
    slip = limits.get("velocity_error", 0.0) + gust
    # A limit of 0 still leaves room for rounding.
    dust = 1e-4 * model.max_speed

    def over(block: dict[str, Array], name: str, room: float) -> Array:
        return block[name] > limits.get(name, np.inf) * (1 + TOLERANCE) + room

    counts: Counter[str] = Counter()
    for block in blocks:
        broken = (
            block["speed"] > model.max_speed * (1 + TOLERANCE) + slip,
            block["speed"] < getattr(model, "min_speed", 0.0) * (1 - TOLERANCE) - slip,
            over(block, "turn_rate", limits.get("heading_error", 0.0) / step + 1e-4),
            over(block, "acceleration", (slip + dust) / step)
            | over(block, "climb_acceleration", (slip + dust) / step),
            over(block, "climb_rate", slip + dust / 100),
        )
        counts.update({name: int(rows.sum()) for name, rows in zip(_BREAKS, broken, strict=True)})
        counts.update(fixes=len(block["speed"]), any=int(np.any(broken, axis=0).sum()))
    shares = {name: counts[name] / max(counts["fixes"], 1) for name in (*_BREAKS, "any")}
    return {"fixes": counts["fixes"], **shares}


def beyond_reach(
    courses: Courses, model: VehicleModel, gust: float = 0.0, *, vertically: bool = False
) -> Array:
    """For each row, the furthest that the animal was seen outside the reach that a proof gives it; else 0."""
    states, furthest = courses.states[:, None], np.zeros(len(courses.states))
    for later in range(courses.elapsed.shape[1]):
        time, moved = courses.elapsed[:, later, None], courses.moved[:, later, None]
        towards = np.arctan2(moved[..., 1], moved[..., 0]) + DIRECTIONS
        gone = np.hypot(moved[..., 0], moved[..., 1]) * np.cos(DIRECTIONS)
        beyond = gone - model.support(states, time, towards)
        if vertically:
            beyond = np.fmax(beyond, np.abs(moved[..., 2]) - model.rise(states, time, np.sign(moved[..., 2])))
        beyond -= model.position_error + (gust + _ROUNDING * model.max_speed) * time
        furthest = np.fmax(furthest, beyond.max(axis=1))
    return furthest


def count_departures(courses: Courses, game: Game) -> dict[str, Any]:
    beyond = beyond_reach(courses, game.pursuer, game.gust, vertically=game.capture_height is not None)
    return {
        "reach_frames": len(beyond),
        "left_reach": float((beyond > 0).mean()) if len(beyond) else None,
        "furthest_beyond_reach": float(beyond.max(initial=0)),
    }


def describe_breaks(breaks: dict[str, Any]) -> list[str]:
    lines = []
    for role, who, effect in (
        ("evader", "Agents", "verdicts hold for an agent with the game's limits, not these"),
        ("pursuer", "Pursuers", "SAFE does not hold against a pursuer that does this"),
    ):
        shares = breaks[role]
        if share := shares["any"]:
            kinds = ", ".join(f"{n.replace('_', ' ')} {percent(shares[n])}" for n in _BREAKS if shares[n])
            lines.append(f"{who} break the game's limits at {percent(share)} of fixes ({kinds}); {effect}")
    if share := breaks["pursuer"]["left_reach"]:
        lines.append(
            f"From {percent(share)} of {breaks['pursuer']['reach_frames']:,} frames, a pursuer left the "
            "reach that the proofs assumed within the horizon, by up to "
            f"{breaks['pursuer']['furthest_beyond_reach']:.2g}; SAFE did not hold there. Raise its limits or "
            "its errors"
        )
    return lines
