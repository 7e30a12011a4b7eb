"""`Shield`: checks its input, keeps the roll of agents, and calls the kernels."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from swarmcert.certification.inputs import allowing_for_rounding, as_states
from swarmcert.certification.shield.choice import choose_all
from swarmcert.certification.shield.escapes import Hunt, choose_escapes, hunt_by
from swarmcert.certification.shield.grid import CELLS_PER_AGENT, sort_into_cells
from swarmcert.certification.shield.records import (
    AGENT,
    BALL,
    END,
    GRID,
    MAX_COORDINATE,
    MAX_STEPS,
    NEIGHBOUR,
    RULES,
    SLACK,
    Swarm,
    limits_of,
)
from swarmcert.certification.shield.routes import Routes
from swarmcert.certification.shield.step import Step
from swarmcert.certification.shield.tracking import FAULTS, observe, report
from swarmcert.certification.shield.upgrading import NEW_FLAGS, paths_from_version_1, settings_in_version_1
from swarmcert.core.arrays import Array, as_rows, unmasked
from swarmcert.core.errors import InputError
from swarmcert.games import Game
from swarmcert.games.obstacles import as_obstacles
from swarmcert.games.pursuit import motion_of
from swarmcert.proofs.obstacles import obstacle_field
from swarmcert.vehicles import VehicleModel
from swarmcert.vehicles.bodies import separation_of
from swarmcert.vehicles.model import POSE, STATE
from swarmcert.vehicles.motion import PIECE

STATE_VERSION = 2
MAX_PIECES = 20_000_000
"""Agents times the pieces in each one's path, which is 2 GB."""
MAX_PURSUERS = 1000

_COLUMNS = {4: POSE, 6: ("x", "y", "z", "vx", "vy", "vz"), 7: STATE}
_NOBODY = np.zeros(0, np.bool_)


def _length(given: Any, name: str, *, zero: bool = False) -> float:
    number = isinstance(given, Real) and not isinstance(given, bool)
    if not number or not (1e-30 <= given <= 1e30 or (zero and given == 0)):
        raise InputError(
            f"{name} is {given!r:.80}; give a finite number {'of 0 or more' if zero else 'above 0'}"
        )
    return float(given)


def _rows(given: ArrayLike, name: str, widths: tuple[int, ...]) -> Array:
    """The kernels check the numbers, so an array of the right form costs nothing here."""
    if type(given) is np.ndarray and given.dtype == np.float64 and given.flags.carray:  # noqa: SIM102
        if given.ndim == 2 and given.shape[1] in widths:
            return given
    try:
        width = np.shape(unmasked(given))[-1]
    except (ValueError, IndexError):
        width = 0
    columns = ("vx", "vy", "vz") if widths == (3,) else _COLUMNS.get(width, _COLUMNS[6])
    return np.require(as_rows(given, name, columns, allow_nan=True), requirements=["C", "A", "W"])


class Shield:
    """Stands between a controller and its swarm, and keeps every agent apart for all time.

    Args:
        vehicle: one model for all, or one for each id (by default, each row).
        separation: the least distance between two agents' positions, or two: across, and up and down. The
            vehicles' radii add to it.
        time_step: the time between calls of `step`.
        obstacles: shapes in x, y and perhaps z. `~shape` is a fence.
        game: a game, or one for each pursuer. Agents then also keep escapes from the pursuers.
        clearance: the least distance from an obstacle. By default, half of the separation across.
        floor: the height at which agents stand on the ground. They may touch it, at rest.
        on_loss: where a lost agent is taken to be: `anywhere` that it could have reached, or on its `backup`.
    """

    _ids: Array
    _ids_are_rows: bool
    _swarm: Swarm

    def __init__(
        self,
        vehicle: VehicleModel | Sequence[VehicleModel] | Mapping[int, VehicleModel],
        separation: float | tuple[float, float],
        time_step: float,
        obstacles: Any = (),
        game: Game | Sequence[Game] | None = None,
        *,
        clearance: float | None = None,
        floor: float | None = None,
        on_loss: Literal["anywhere", "backup"] = "anywhere",
    ) -> None:
        (across, upward), time_step = separation_of(separation), _length(time_step, "time_step")
        clearance = across / 2 if clearance is None else _length(clearance, "clearance", zero=True)
        if not isinstance(on_loss, str) or on_loss not in ("anywhere", "backup"):
            raise InputError(f"on_loss is {on_loss!r:.80}; give 'anywhere' or 'backup'")
        number = isinstance(floor, Real) and not isinstance(floor, bool)
        if floor is not None and not (number and abs(floor) <= MAX_COORDINATE * across):
            raise InputError(f"floor is {floor!r:.80}; give a height within 1e9 separations of 0, or None")
        rules = across, clearance, time_step, SLACK * across, upward, min(across / upward, 1.0), 0
        self._rules = np.array([(*rules, on_loss == "backup")], RULES)
        self._time_step, ground = time_step, -math.inf if floor is None else float(floor)

        fleet = dict(enumerate(vehicle)) if isinstance(vehicle, list | tuple) else vehicle
        given: list[Any] = list(fleet.values()) if isinstance(fleet, Mapping) else [fleet]
        if not given:
            raise InputError("vehicle is empty; give a PointMass or a Vehicle, or one for each agent")
        limits = {id(model): model for model in given}
        rows = np.array([limits_of(motion_of(model), self._rules[0], ground) for model in limits.values()])
        self._models, kinds = np.unique(rows, return_inverse=True)
        self._models = self._models.astype(rows.dtype)
        kind_of = dict(zip(limits, kinds.tolist(), strict=True))
        self._fleet = (
            {key: kind_of[id(model)] for key, model in fleet.items()} if isinstance(fleet, Mapping) else None
        )

        self._games = () if game is None else tuple(game) if isinstance(game, list | tuple) else (game,)
        self._game_for_all = isinstance(game, Game)
        if not all(isinstance(each, Game) for each in self._games):
            raise InputError(f"game is {game!r:.80}; give a Game, or one for each pursuer")
        if any(
            each.horizon != self._games[0].horizon or each.horizon > MAX_STEPS * time_step
            for each in self._games
        ):
            raise InputError(
                f"the games' horizons differ, or are over {MAX_STEPS:,} steps; give one shorter horizon"
            )

        self._field = obstacle_field(as_obstacles(obstacles))
        if self._field.rounding > SLACK * across / 1000:
            raise InputError("an obstacle is a ball of over 1e8 separations; give a HalfSpace in its place")
        self._pieces = int(self._models["lag"].max()) + (5 if self._games else 3)
        self._enrol(np.zeros(0, np.int64), np.zeros(0, AGENT), np.zeros((0, self._pieces), PIECE))
        self._routes = Routes(self._field, self._rules[0], self._models)
        self._barred = self._ids
        # A step for nobody compiles all that any later one can need.
        nobody, pursuers = np.zeros((0, 7)), np.zeros((len(self._games), 7))
        self.step(nobody, np.zeros((0, 3)), pursuers).backup([])

    def towards(self, agents: ArrayLike, goals: ArrayLike, *, ids: ArrayLike | None = None) -> Array:
        """Velocities (n, 3) to give to `step`, which lead round the obstacles and come to rest at the goals.

        `agents` and `ids` are as for `step`. `goals` has x, y, z for each agent, or once for all. One whose
        goal is taken stops short of it, and the next step reports it as `stuck`.
        """
        states, goals = _rows(agents, "agents", (4, 6, 7)), as_rows(goals, "goals", ("x", "y", "z"))
        if len(goals) not in (1, len(states)):
            raise InputError(f"there are {len(states)} agents and {len(goals)} goals; give one, or one each")
        furthest = MAX_COORDINATE * self._rules["separation"][0]
        if (np.abs(goals) > furthest).any() or (np.abs(states[:, :3]) > furthest).any():
            raise InputError("an agent or a goal is infinite or over 1e9 separations away; move the origin")
        roll = self._roll(ids, len(states))
        named, records = (self._ids, self._swarm.agents) if roll is None else roll[:2]
        wanted, barred = self._routes.lead(records, states[:, :3], np.broadcast_to(goals, (len(states), 3)))
        self._barred = np.union1d(np.setdiff1d(self._barred, named), named[barred])
        return wanted

    def step(
        self,
        agents: ArrayLike,
        wanted: ArrayLike,
        pursuers: ArrayLike | None = None,
        *,
        ids: ArrayLike | None = None,
        hold: ArrayLike | None = None,
    ) -> Step:
        """Call it once every time step, with measured states and the velocities that you want: (n, 3).

        Rows of `agents` and `pursuers` are x, y, z, vx, vy, vz; a `Vehicle` also takes x, y, z, heading, and
        that followed by vx, vy, vz. NaN is lost data. `ids` are whole numbers that name the rows: a new one
        joins, and one that is missing has left. `hold` is true for those with right of way: they fly what
        they want or brake, and never dodge. A call that raises `InputError` changes nothing.
        """
        states, wanted = _rows(agents, "agents", (4, 6, 7)), _rows(wanted, "wanted", (3,))
        count = len(states)
        if states is not agents:
            self._check_digits(agents, states)
        if len(wanted) != count:
            raise InputError(
                f"there are {count} agents and {len(wanted)} wanted velocities; give one for each"
            )
        holding = _NOBODY if hold is None or not np.size(hold) else np.array(hold)
        if hold is not None and (holding.shape != (count,) or holding.dtype != np.bool_):
            raise InputError(f"hold is {hold!r:.80}; give true or false for each of the {count} agents")
        hunt, accounted_for = (None, True) if pursuers is None else self._hunt(pursuers)
        before = self._ids, self._swarm, self._ids_are_rows
        if roll := self._roll(ids, count):
            self._enrol(*roll)
        swarm = self._swarm
        row, fault = observe(swarm, states, wanted, holding)
        if row >= 0:
            self._ids, self._swarm, self._ids_are_rows = before
            raise InputError(FAULTS[fault].format(row=row))
        sort_into_cells(swarm, wanted)
        if hunt is not None:
            choose_escapes(swarm, self._field, wanted, hunt)
            sort_into_cells(swarm, wanted)
        choose_all(swarm, self._field, wanted)
        vectors, heading = np.empty((4, count, 3)), np.empty(count)
        flags, standing = np.empty((4, count), np.bool_), np.empty(count, np.uint8)
        ends = np.empty(count, END)
        report(swarm, wanted, vectors, heading, flags, standing, ends)
        if not accounted_for:
            flags[3] = False
        if len(self._barred):
            flags[2] |= np.isin(self._ids, self._barred)
            self._barred = self._ids[:0]
        step = Step(
            vectors[0],
            vectors[1],
            vectors[2],
            vectors[3],
            heading,
            flags[0],
            flags[1],
            flags[2],
            flags[3],
            standing,
        )
        paths = swarm.paths.tobytes()
        step._paths = self._models, ends, paths, self._pieces, self._time_step  # type: ignore[misc]
        return step

    def state(self) -> dict[str, Array]:
        """A copy of all that it remembers, as arrays of plain numbers, which `numpy.savez` can store."""
        swarm = self._swarm
        head = {
            "version": STATE_VERSION,
            "settings": self._digest(),
            "steps": self._rules["steps"][0],
            "ids": self._ids,
        }
        agents = {f"agent_{name}": swarm.agents[name] for name in AGENT.names or ()}
        return {
            key: np.array(entry)
            for key, entry in (head | agents | {"paths": swarm.paths.view(float)}).items()
        }

    def restore(self, state: Mapping[str, ArrayLike]) -> None:
        """Carry on, bit for bit, from the `state` of a shield that was built with the same arguments."""
        try:
            if (version := int(np.asarray(state["version"]))) not in (1, STATE_VERSION):
                raise InputError(f"this shield state has version {version}; upgrade swarmcert")
            if int(np.asarray(state["settings"])) != self._digest(version):
                raise InputError(
                    "this state comes from a shield with other settings; build this one like that"
                )
            ids = self._checked_ids(state["ids"], np.size(state["ids"]))
            agents = self._newcomers(ids)
            kinds = agents["model"].copy()
            for name in AGENT.names or ():
                if version > 1 or name not in NEW_FLAGS:
                    agents[name] = np.reshape(state[f"agent_{name}"], len(ids))
            paths = np.array(state["paths"], float, order="C")
            paths = paths_from_version_1(paths, self._pieces) if version == 1 else paths
            paths = paths.view(PIECE).reshape(len(ids), self._pieces)
            escaping = (agents["thrusting"] | agents["coasting"]).any()
            numbers = [agents[name] for name in AGENT.names or ()] + [paths.view(float)]
            if (agents["model"] != kinds).any() or (escaping and not self._games):
                raise ValueError("its vehicles or its plans are not this shield's")
            if not all((np.abs(entry) < 1e150).all() for entry in numbers):
                raise ValueError("a number is not finite")
            steps = int(np.asarray(state["steps"]))
        except InputError:
            raise
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise InputError(
                f"this is not a whole shield state ({error!r}); give what `state()` returned"
            ) from None
        self._rules["steps"] = steps
        self._enrol(ids, agents, paths)

    def _digest(self, version: int = STATE_VERSION) -> int:
        rules, parts = self._rules[0], self._field.parts
        settings: Any = (
            rules.item()[:5],
            bool(rules.trusting),
            self._models.tolist(),
            self._pieces,
            parts.tolist(),
        )
        if version == 1:
            settings = settings_in_version_1(rules, self._models, self._pieces, parts)
        return zlib.crc32(repr(settings).encode())

    def _check_digits(self, given: Any, states: Array) -> None:
        kind = np.asarray(given).dtype
        if kind.kind == "f" and kind.itemsize < 8:
            places = np.abs(states[:, :3])
            rounding = np.finfo(kind).eps * places.max(initial=0, where=np.isfinite(places))
            if rounding > self._models["tolerance"].min():
                raise InputError(
                    f"the agents' positions are {kind}, and may be wrong by {rounding:.2g}; give float64, "
                    "or a position_error of at least that"
                )

    def _hunt(self, pursuers: ArrayLike) -> tuple[Hunt | None, bool]:
        rows = _rows(pursuers, "pursuers", (4, 6, 7))
        if not len(rows):
            return None, True
        if not self._games:
            raise InputError(
                "there are pursuers, but this Shield has no game; give it game=, or leave them out"
            )
        if len(rows) > MAX_PURSUERS:
            raise InputError(f"there are {len(rows):,} pursuers; give the nearest {MAX_PURSUERS:,} at most")
        if not self._game_for_all and len(rows) != len(self._games):
            raise InputError(
                f"there are {len(rows)} pursuers and {len(self._games)} games; give one for each"
            )
        games = self._games * len(rows) if self._game_for_all else self._games
        states = as_states(rows, "pursuers", [game.pursuer for game in games])
        games = tuple(allowing_for_rounding(games, "pursuer", pursuers, states))
        return hunt_by(games, states, self._time_step)

    @staticmethod
    def _checked_ids(given: ArrayLike, count: int) -> Array:
        ids = np.asarray(given)
        if ids.shape != (count,) or (count and ids.dtype.kind not in "iu") or len(np.unique(ids)) < count:
            raise InputError(
                f"ids is {given!r:.80}; give {count} different whole numbers, one for each agent"
            )
        return ids.astype(np.int64)

    def _newcomers(self, ids: Array) -> Array:
        if len(ids) * self._pieces > MAX_PIECES:
            raise InputError(
                f"{len(ids):,} agents are too many at this delay; give at most {MAX_PIECES // self._pieces:,}"
            )
        agents = np.zeros(len(ids), AGENT)
        if self._fleet is not None:
            try:
                agents["model"] = [self._fleet[key] for key in ids.tolist()]
            except KeyError as error:
                raise InputError(
                    f"agent {error} has no vehicle; give the Shield a model for each id"
                ) from None
        return agents

    def _roll(self, given: ArrayLike | None, count: int) -> tuple[Array, Array, Array] | None:
        """The ids, and the agents and paths that are remembered for them. None if those are as they were."""
        if given is None and count == len(self._ids) and self._ids_are_rows:
            return None
        if given is None and (count < len(self._ids) or not self._ids_are_rows):
            raise InputError(
                f"it is not clear which {count} agents these are; give ids=, a whole number for each"
            )
        if given is not None and np.array_equal(given, self._ids) and count == len(self._ids):
            return None
        ids = np.arange(count) if given is None else self._checked_ids(given, count)
        agents, paths = self._newcomers(ids), np.zeros((count, self._pieces), PIECE)
        _, new, old = np.intersect1d(ids, self._ids, assume_unique=True, return_indices=True)
        agents[new], paths[new] = self._swarm.agents[old], self._swarm.paths[old]
        return ids, agents, paths

    def _enrol(self, ids: Array, agents: Array, paths: Array) -> None:
        count = len(ids)
        self._ids, self._ids_are_rows = ids, np.array_equal(ids, np.arange(count))
        self._swarm = Swarm(
            self._rules,
            self._models,
            agents,
            paths,
            near=np.zeros(count, NEIGHBOUR),
            grids=np.zeros(2, GRID),
            starts=np.zeros(CELLS_PER_AGENT * count + 4, np.int32),
            balls=np.zeros(count, BALL),
            found=np.zeros(count + 1, np.int64),
            obstacles=np.zeros(self._field.count, np.int64),
        )
