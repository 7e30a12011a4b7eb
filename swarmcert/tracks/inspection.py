"""A recording in a few lines, and a game to start from.

No recording shows a capture radius or a horizon, so those are marked as guesses.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from swarmcert.games import Game
from swarmcert.games.pursuit import GAME_VERSION
from swarmcert.tracks.drafting import Draft, Side, percentile, rounded
from swarmcert.tracks.recording import Recording
from swarmcert.vehicles import Vehicle, VehicleModel

_SAMPLED_FRAMES = 50
_LARGEST_REACH = 20.0
"""In capture radii; the solver's work grows with it."""


class Inspection(NamedTuple):
    lines: list[str]
    game: Game
    game_toml: str


def _spacing(recording: Recording) -> tuple[float, float]:
    """The median distance between nearest agents, and the share of agents missing, over some frames."""
    distances, missing = [np.empty(0)], []
    for frame in recording.frames(step=recording.frame_count // _SAMPLED_FRAMES + 1):
        seen = frame.position[np.isfinite(frame.position[:, 0])]
        missing.append(1 - len(seen) / max(len(frame.position), 1))
        if len(seen := np.unique(seen, axis=0)) > 1:
            distances.append(cKDTree(seen).query(seen[:: len(seen) // 1000 + 1], k=2)[0][:, 1])
    return percentile(np.concatenate(distances), 50), float(np.mean(missing))


def _starting_game(
    evader: VehicleModel, pursuer: VehicleModel, spacing: float, longest: float, step: float
) -> Game:
    # Long enough for the nimbler player to turn around, and no longer than the recording's scale suggests.
    turning = max(evader.agility, pursuer.agility)
    horizon = rounded(min(max(math.pi / turning if turning else math.inf, 3 * step), longest), math.floor)
    closing = (evader.max_speed + pursuer.max_speed) * horizon
    radius = max(min(spacing / 2, closing / 2) if closing else spacing / 2, closing / _LARGEST_REACH)
    return Game(evader=evader, pursuer=pursuer, capture_radius=rounded(radius) or 1.0, horizon=horizon)


def _game_toml(game: Game, unit: str, drafts: dict[str, Draft]) -> str:
    lines = [
        f"# A game to start from, in {unit}, seconds and radians.",
        "# Check every number before trusting a verdict.",
        "# The errors cover the tracker's jitter, not its drift.",
        f"format_version = {GAME_VERSION}",
        "",
        "# These two are guesses: no recording shows them.",
        f"capture_radius = {game.capture_radius}",
        f"horizon = {game.horizon}",
    ]
    for role, (model, comment, _) in drafts.items():
        limits = model.model_dump(mode="json", exclude_defaults=True)
        names = sorted(limits, key=lambda name: name.endswith("_error"))
        lines += ["", f"# {comment}", f"[{role}]", *(f"{name} = {limits[name]}" for name in names)]
    return "\n".join(lines) + "\n"


def _describe(who: str, side: Side, unit: str) -> Iterator[str]:
    def spread(name: str) -> str:
        return " / ".join(f"{float(f'{percentile(side.rates[name], share):.3g}'):g}" for share in (1, 50, 99))

    units = {"speed": f"{unit}/s", "turn_rate": "rad/s", "acceleration": f"{unit}/s²"}
    units |= {} if side.planar else {"climb_rate": f"{unit}/s"}
    known = (name for name in units if np.isfinite(side.rates[name]).any())
    spreads = ", ".join(f"{name.replace('_', ' ')} {spread(name)} {units[name]}" for name in known)
    yield f"{who} (1st / 50th / 99th percentile): {spreads}"
    if side.noise:
        yield (
            f"{who}' tracking error, from the jitter of their tracks: within {side.position_error:g} {unit} "
            f"and {side.velocity_error:g} {unit}/s"
        )


def inspect_recording(recording: Recording) -> Inspection:
    """Summarise a recording, and draft a game from the limits and the errors that it shows."""
    unit, longest = recording.length_unit or "units", max(1.0, 10 * recording.time_step)
    agents, pursuers = (Side(recording, pursuing, longest) for pursuing in (False, True))
    spacing, missing = _spacing(recording)
    lines = list(recording.understood)
    for who, side in (("Agents", agents), ("Pursuers", pursuers)):
        lines += _describe(who, side, unit) if side.fixes else ()
    if spacing:
        lines.append(f"Nearest neighbour: {float(f'{spacing:.3g}'):g} {unit} (median)")
    if missing and recording.agent_ids:
        lines.append(f"Agents missing from a frame: about {missing:.0%}")

    evader = agents.as_evader()
    if recording.pursuer_ids:
        pursuer = pursuers.as_pursuer(evader.model)
    else:
        speed = (0.0, rounded(1.5 * evader.model.max_speed) or 1.0)
        like = Vehicle(
            speed=speed,
            turn_rate=rounded(evader.model.agility),
            climb_rate=None if recording.planar else evader.model.climb_limits[0],
        )
        pursuer = Draft(like, "No pursuer was picked: a placeholder, half as fast again as the agents.")
    drafts = {"evader": evader, "pursuer": pursuer}
    for role, (model, comment, guessed) in drafts.items():
        if guessed:
            lines.append(f"Fill in the {role} yourself. {comment}")
        elif role == "evader" or recording.pursuer_ids:
            moves = "Vehicle, which steers" if model.steers else "PointMass, which accelerates any way"
            lines.append(f"The {role} is drafted as a {moves}: of the two models, it fits better")
    lines += recording.warnings()
    game = _starting_game(evader.model, pursuer.model, spacing, longest, recording.time_step)
    named = {"m": "metres", "px": "pixels", "units": "the recording's own unit of length"}.get(unit, unit)
    return Inspection(lines, game, _game_toml(game, named, drafts))
