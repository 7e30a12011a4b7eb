"""Certifying a stream of frames: each distinct game is solved once, and each flock read from its own."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from swarmcert.certification.certificate import Basis, Certificate, Flight, Verdict, manoeuvres
from swarmcert.certification.inputs import course
from swarmcert.certification.verdicts import judge, unthreatened
from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel
from swarmcert.core.errors import InputError
from swarmcert.core.frames import Frame
from swarmcert.core.threads import UNEVEN_SHARE, each, threads_for
from swarmcert.games import Game, Roster
from swarmcert.proofs.obstacles import obstacle_field
from swarmcert.solver import SolverSettings, ValueFunction
from swarmcert.solver.bounded import BoundedValue
from swarmcert.solver.march.lattice import choose_lattice, has_table
from swarmcert.solver.solving import solve_game
from swarmcert.vehicles import VehicleModel

_COLUMNS: dict[str, tuple[Any, ...]] = {
    "verdict": (np.int8,),
    "basis_code": (np.int8,),
    "value": (float,),
    "threat": (np.int32,),
    "bound": (float,),
    "plan": (float, 7),
    "time_to_act": (float,),
}


def flock_game(roster: Roster, flock: int) -> Game | None:
    """A game that gives the flock's evader, horizon and gust, even where there is no pursuer."""
    if roster.games[flock]:
        return roster.games[flock][0]
    if not roster.vehicles or roster.horizon is None:
        return None
    model = roster.vehicles[flock]
    radius = model.max_speed * roster.horizon or 1.0
    return Game(evader=model, pursuer=model, capture_radius=radius, horizon=roster.horizon, gust=roster.gust)


@kernel
def _copy_poses(position: Array, heading: Array, states: Array) -> None:
    for i in range(len(states)):
        for axis in range(3):
            states[i, axis], states[i, 4 + axis] = position[i, axis], np.nan
        states[i, 3] = heading[i]


@kernel
def _copy_controls(turn_rate: Array, velocity: Array, limits: Array, holding: Array) -> None:
    """A `Vehicle`'s, cut to its limits. An unknown turn rate is 0, and an unknown velocity stays unknown."""
    for i in range(len(holding)):
        holding[i, 0] = 0.0 if math.isnan(turn_rate[i]) else turn_rate[i]
        holding[i, 1], holding[i, 2] = velocity[i, 2], math.sqrt(velocity[i, 0] ** 2 + velocity[i, 1] ** 2)
        for control in range(3):
            held, low, high = holding[i, control], limits[0, control], limits[1, control]
            holding[i, control] = low if held < low else high if held > high else held


def _as_flown(
    frame: Frame, parts: Sequence[Any], model: VehicleModel, holds: bool
) -> tuple[Array, Array | None]:
    """The states of some rows of the frame, part after part, and the controls that they hold.

    A model that steers by its pose is judged by that alone, and the run reports any limits broken.
    """
    shapes = [np.shape(column) for column in (frame.position, frame.velocity, frame.heading, frame.turn_rate)]
    if shapes != [(count := len(frame.heading), 3), (count, 3), (count,), (count,)]:
        raise InputError(
            f"a frame's position, velocity, heading and turn_rate have the shapes {shapes}; "
            "give (n, 3), (n, 3), (n,) and (n,)"
        )
    ends = list(accumulate((len(frame.heading[rows]) for rows in parts), initial=0))
    states = np.empty((ends[-1], 7))
    holding = np.empty((ends[-1], 3)) if model.steers and (model.delay or holds) else None
    for rows, (start, stop) in zip(parts, pairwise(ends), strict=True):
        position, heading, velocity, turn_rate = (
            np.require(column[rows], np.float64, ["C", "W"])
            for column in (frame.position, frame.heading, frame.velocity, frame.turn_rate)
        )
        _copy_poses(position, heading, states[start:stop])
        if holding is not None:
            _copy_controls(turn_rate, velocity, model.control_limits, holding[start:stop])
        if not model.steers_by_pose:
            states[start:stop, 4:] = velocity
    if not model.has_heading:
        states[:, 3] = course(states, False)
    return states, holding


def flight_in(frame: Frame, members: slice, game: Game, holds: bool = False) -> Flight:
    """A flock's states. A `Vehicle` with a delay, or that `holds` for longer, goes on turning as it is."""
    return Flight(members, game.evader, game.horizon, *_as_flown(frame, [members], game.evader, holds))


def pursuers_in(frame: Frame, games: Sequence[Game]) -> Array:
    states = frame.pursuer_states()
    models = [game.pursuer for game in games[: len(states)]]
    states[:, 3] = np.where([model.has_heading for model in models], states[:, 3], course(states, False))
    states[np.array([model.steers_by_pose for model in models], bool), 4:] = np.nan
    return states


def restored(roster: Roster, frame: Frame, **columns: Any) -> Certificate:
    """The certificate with these stored columns, knowing what its plans start from."""
    games = {flock: flock_game(roster, flock) for flock in range(len(roster.flocks))}
    flights = (flight_in(frame, roster.members(flock), game) for flock, game in games.items() if game)
    return Certificate(**columns, flights=tuple(flights))


class FrameCertifier:
    """Call it with each frame in order. It remembers where pursuers were last seen, to bridge gaps."""

    def __init__(
        self,
        roster: Roster,
        solver: SolverSettings,
        *,
        proved_only: bool = True,
        tighten: bool = False,
        time_to_act: bool = False,
    ) -> None:
        games = dict.fromkeys(game for row in roster.games for game in row)
        for game in games:
            if has_table(game):
                # Refuse an oversized game before solving any.
                choose_lattice(game.errorless, solver.resolution)
        solved = {game: solve_game(game, solver) for game in games}
        self.roster, self.field = roster, obstacle_field(roster.obstacles)
        self.values = tuple(tuple(solved[game] for game in row) for row in roster.games)
        self.solved = sum(not value.from_cache for value in solved.values())
        self._options = {"proved_only": proved_only, "tighten": tighten, "time_to_act": time_to_act}
        self._seen_at = np.full(len(roster.pursuers), np.nan)
        self._seen = np.full((len(roster.pursuers), 4), np.nan)
        self._judges = [self.values_for(flock) for flock in range(len(roster.flocks))]
        self._prompt: dict[ValueFunction, ValueFunction] = {}
        self._bundles = _bundles(self._judges, roster.flock_sizes)

    def values_for(self, flock: int) -> Sequence[ValueFunction]:
        """The flock's value functions.

        With no pursuer, one stands in to name the evader, if that is known.
        """
        game = flock_game(self.roster, flock)
        return self.values[flock] or ([BoundedValue(game, SolverSettings(), 0, 0)] if game else [])

    def prompt_values_for(self, flock: int) -> Sequence[ValueFunction]:
        """The same, but of agents with no delay. They are solved when they are first asked for."""
        for value in self._judges[flock]:
            if value not in self._prompt:
                game = value.game.model_copy(
                    update={"evader": value.game.evader.model_copy(update={"delay": 0.0})}
                )
                solved = bool(self.values[flock] and value.delay)
                self._prompt[value] = (
                    solve_game(game, value.settings) if solved else replace(value, game=game)
                )
        return [self._prompt[value] for value in self._judges[flock]]

    def __call__(self, frame: Frame) -> Certificate:
        return self.batch([frame])[0]

    def batch(self, frames: Sequence[Frame]) -> list[Certificate]:
        """The same for consecutive frames at once, which is much quicker for a small group."""
        return self.given(frames, self.sightings(frames))

    def given(self, frames: Sequence[Frame], sightings: Array) -> list[Certificate]:
        """The same for any frames whose `sightings` have been taken. It remembers nothing."""
        count, sizes = len(frames), self.roster.flock_sizes
        together = frames[0] if count == 1 else _stacked(frames)
        columns: dict[str, Array] = {}
        for name, (dtype, *shape) in _COLUMNS.items():
            if name != "time_to_act" or self._options[name]:
                columns[name] = np.empty((count, sum(sizes), *shape), dtype)
        flights: dict[int, list[Flight]] = {}

        def certify(flocks: list[int]) -> None:
            members = [self.roster.members(flock) for flock in flocks]
            part = self._certified(together, self._judges[flocks[0]], members, sightings)
            for flock, own, rows in zip(flocks, members, _in_turn(members, count), strict=True):
                for name, column in columns.items():
                    column[:, own] = getattr(part, name)[rows].reshape(column[:, own].shape)
                for flight in part.flights:
                    flights[flock] = _by_frame(flight, own, rows, count)

        each(certify, self._bundles, [count * sum(sizes[flock] for flock in one) for one in self._bundles])
        removed = together.removed.reshape(count, -1)
        columns["verdict"][removed], columns["basis_code"][removed] = Verdict.UNSAFE, Basis.REMOVED.code
        ordered = [flights[flock] for flock in sorted(flights)]
        if count > 1:
            columns["manoeuvre"] = manoeuvres(columns["plan"], [each[0] for each in ordered])
        return [
            Certificate(
                **dict(zip(columns, rows, strict=True)), flights=tuple([each[index] for each in ordered])
            )
            for index, rows in enumerate(zip(*columns.values(), strict=True))
        ]

    def _certified(
        self, together: Frame, values: Sequence[ValueFunction], members: list[slice], sightings: Array
    ) -> Certificate:
        """Some flocks in some frames, as one group: flock after flock, and within each, frame after frame."""
        count, agents = len(sightings), self.roster.agent_count
        rows: list[Any] = (
            members
            if count == 1
            else [(np.arange(count)[:, None] * agents + np.r_[own]).ravel() for own in members]
        )
        if not values:
            return unthreatened(
                np.concatenate([together.position[own] for own in rows]), self._options["time_to_act"]
            )
        games = [value.game for value in values]
        states, holding = _as_flown(together, rows, games[0].evader, self._options["time_to_act"])
        scenes = pursuers_in(together, games[: sightings.shape[1]] * count).reshape(*sightings.shape[:2], 7)
        if count > 1 and len(states):
            frame_of = np.concatenate(rows) // agents
            scenes, sightings = scenes[frame_of], sightings[frame_of]
        elif count > 1:
            scenes, sightings = scenes[:1], sightings[:1]
        return judge(
            values, states, scenes, self.field, holding=holding, last_seen=sightings, **self._options
        )

    def sightings(self, frames: Sequence[Frame]) -> Array:
        """Take in the next frames. For each: where each pursuer was last seen, and how long ago."""
        times, poses = (
            np.array([frame.time for frame in frames], float),
            np.empty((len(frames), *self._seen.shape)),
        )
        poses[..., :3] = [frame.pursuer_position for frame in frames]
        poses[..., 3] = [frame.pursuer_heading for frame in frames]
        visible = ~np.isnan(poses[..., :3]).any(axis=2)
        latest = np.maximum.accumulate(np.arange(1, len(times) + 1)[:, None] * visible)
        seen = np.concatenate([self._seen[None], poses])[latest, np.arange(poses.shape[1])]
        seen_at = np.where(latest > 0, times[latest - 1], self._seen_at)
        self._seen, self._seen_at = seen[-1].copy(), seen_at[-1]
        seen[..., 3] = np.abs(times[:, None] - seen_at)
        return seen

    def state(self) -> dict[str, Array]:
        return {"seen": self._seen.copy(), "seen_at": self._seen_at.copy()}

    def restore(self, state: Mapping[str, Array]) -> None:
        self._seen, self._seen_at = np.array(state["seen"]), np.array(state["seen_at"])


def _stacked(frames: Sequence[Frame]) -> Frame:
    """One frame with everyone of all of them."""
    names = [name for name in Frame.__dataclass_fields__ if name not in ("time", "captures")]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(frame, name) for frame in frames]) for name in names
    }
    return Frame(frames[0].time, **arrays)


def _bundles(judges: Sequence[Sequence[ValueFunction]], sizes: Sequence[int]) -> list[list[int]]:
    """Flocks that play the same games share the cost of a call, up to one thread's share of the agents."""
    share, bundles = sum(sizes) / threads_for(sum(sizes)), []
    filling: dict[tuple[int, ...], list[int]] = {}
    for flock, values in enumerate(judges):
        key = tuple(map(id, values))
        if key not in filling or sum(sizes[one] for one in (*filling[key], flock)) > UNEVEN_SHARE * share:
            filling[key] = []
            bundles.append(filling[key])
        filling[key].append(flock)
    return bundles


def _in_turn(members: Sequence[slice], frames: int) -> list[slice]:
    """The rows of each flock in its group."""
    ends = list(accumulate((frames * (own.stop - own.start) for own in members), initial=0))
    return [slice(*pair) for pair in pairwise(ends)]


def _by_frame(flight: Flight, members: slice, rows: slice, frames: int) -> list[Flight]:
    states, size = flight.states[rows], members.stop - members.start
    holding = [None] * frames if flight.holding is None else flight.holding[rows].reshape(frames, size, 3)
    return [
        Flight(members, flight.evader, flight.horizon, *own)
        for own in zip(states.reshape(frames, size, 7), holding, strict=True)
    ]
