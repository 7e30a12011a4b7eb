"""What is simulated: flocks, pursuers, the clock. Defaults are starlings and falcons, in SI units."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from swarmcert.compat import forward
from swarmcert.core.errors import InputError
from swarmcert.games import Game, Roster
from swarmcert.games.obstacles import Obstacle, Obstacles
from swarmcert.simulation.behaviour import Behaviour
from swarmcert.simulation.formations import MOST_IN_FORMATION, Formation
from swarmcert.simulation.workable import OfWorkableSize, Point
from swarmcert.vehicles import PointMass, Vehicle, VehicleModel
from swarmcert.vehicles.bodies import separation_of
from swarmcert.vehicles.dubins import Speed
from swarmcert.vehicles.kinds import model_for
from swarmcert.vehicles.model import changed_motion

MOST_BIRDS = 50_000_000
MOST_STEPS_PER_FRAME = 100_000
MOST_FORMATIONS = 200
MOST_OUTAGES = 10_000


class _Flier(OfWorkableSize):
    """The limits from which `vehicle` is built, beside other settings."""

    delay: float = Field(default=0.0, ge=0)
    position_error: float = Field(default=0.0, ge=0)
    speed: Speed
    turn_rate: float = Field(ge=0)
    """For a point mass it is a habit, and no limit."""
    climb_rate: float = Field(ge=0)
    heading_error: float = Field(default=0.0, ge=0, le=math.pi)
    name: str = Field(min_length=1)
    heading: float = 0.0
    acceleration: float | None = Field(default=None, ge=0)
    """With a top speed it makes a `PointMass`, and with a range of speeds and a turn rate a `Unicycle`."""
    climb_acceleration: float | None = Field(default=None, ge=0)
    velocity_error: float = Field(default=0.0, ge=0)
    jerk: float | None = Field(default=None, gt=0)
    radius: float = Field(default=0.0, ge=0)
    avoid_obstacles: bool = True

    @model_validator(mode="before")
    @classmethod
    def _level_by_default(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and isinstance(own := table.get("vehicle"), VehicleModel):
            own.drive_for("a scenario")
        if not isinstance(table, Mapping) or table.get("acceleration") is None:
            return table
        if table.get("climb_acceleration") and "climb_rate" not in table:
            raise ValueError("climb_acceleration needs a climb_rate; give both, or neither for level motion")
        return {"climb_rate": 0.0, **table}

    @model_validator(mode="after")
    def _limits_are_of_one_model(self) -> Self:
        if member := changed_motion(type(self), _Flier):
            raise ValueError(
                f"{type(self).__name__} overrides {member}, which a scenario cannot fly; leave it out"
            )
        if self._model.steers:
            for key in ("climb_acceleration", "velocity_error", "jerk"):
                if getattr(self, key):
                    raise ValueError(f"{key} belongs to a point mass; give an acceleration too, or drop it")
            if self.acceleration is not None and not {"speed", "turn_rate"} <= self.model_fields_set:
                raise ValueError(
                    f"speed is {[self.min_speed, self.max_speed]}, but a point mass can stop; give its "
                    "top speed alone, or a range of speeds and a turn_rate for a Unicycle"
                )
            if self.acceleration == 0:
                raise ValueError(
                    "a Unicycle's acceleration is 0; give more, or one speed and no acceleration"
                )
        elif self.heading_error:
            raise ValueError("a point mass has no heading_error; give a velocity_error")
        elif self.climb_rate and self.climb_acceleration is None:
            raise ValueError(
                "a point mass that climbs needs a climb_acceleration; give one, or climb_rate = 0"
            )
        return self

    @property
    def _model(self) -> type[Vehicle | PointMass]:
        given = {"acceleration": self.acceleration is not None, "turn_rate": isinstance(self.speed, tuple)}
        return model_for([key for key in given if given[key]])

    @property
    def vehicle(self) -> Vehicle | PointMass:
        return self._model(**{name: getattr(self, name) for name in self._model.model_fields})

    @property
    def min_speed(self) -> float:
        return self.speed[0] if isinstance(self.speed, tuple) else self.speed * self._model.steers

    @property
    def max_speed(self) -> float:
        return self.speed[1] if isinstance(self.speed, tuple) else self.speed

    @property
    def cruise_speed(self) -> float:
        return (self.min_speed + self.max_speed) / 2


forward(_Flier, Vehicle, "vehicle")


class Flock(_Flier):
    """Birds of the same limits and behaviour. They start in an ellipsoid at `position`, or at `poses`."""

    name: str = Field(default="starlings", min_length=1)
    count: int = Field(ge=0, le=MOST_BIRDS)
    speed: Speed = (8.0, 14.0)
    turn_rate: float = Field(default=2.9, ge=0)
    climb_rate: float = Field(default=5.0, ge=0)
    position: Point = (0.0, 0.0, 60.0)
    shape: Point = (2.8, 5.6, 1.0)
    poses: tuple[tuple[float, float, float, float], ...] | None = None
    roost: Point | None = None
    roost_radius: float = Field(default=20.0, gt=0)
    roost_pull: float = Field(default=1.0, ge=0)
    model: Literal["starling", "heading_average", "straight", "goals"] = "starling"
    behaviour: Behaviour = Behaviour()
    safety_filter: bool = False
    hold: bool = False
    """Whether it has right of way, under a shield."""
    goals: tuple[Point, ...] | None = None
    """One for each agent, or one for the flock's centre."""
    formations: tuple[Formation, ...] = Field(default=(), max_length=MOST_FORMATIONS)

    @model_validator(mode="before")
    @classmethod
    def _goals_imply_their_model(cls, table: Any) -> Any:
        aimed = isinstance(table, Mapping) and (table.get("goals") is not None or table.get("formations"))
        return {"model": "goals", **table} if aimed else table

    @model_validator(mode="after")
    def _goals_fit(self) -> Self:
        if (self.goals is not None or self.formations) and self.model != "goals":
            raise ValueError(f'the model {self.model!r} ignores goals and formations; use model = "goals"')
        if self.goals is not None and len(self.goals) not in (1, self.count):
            raise ValueError(f"count is {self.count} but goals has {len(self.goals)}; give one, or one each")
        if self.formations and self.count > MOST_IN_FORMATION:
            raise ValueError(f"count is {self.count:,}; a formation takes up to {MOST_IN_FORMATION:,}")
        for figure in self.formations:
            if figure.points is not None and len(figure.points) != self.count:
                raise ValueError(f"count is {self.count} but points has {len(figure.points)}; give one each")
        if any(one.time >= other.time for one, other in pairwise(self.formations)):
            raise ValueError("give each formation a later time than the one before it")
        return self

    @property
    def starts_in_formation(self) -> bool:
        return bool(self.formations) and self.formations[0].time == 0 and self.poses is None

    @model_validator(mode="after")
    def _start_is_possible(self) -> Self:
        if self.poses is not None and len(self.poses) != self.count:
            raise ValueError(f"count is {self.count} but poses has {len(self.poses)}; give one pose a bird")
        along, across, up = self.shape
        if min(along, across) <= 0 or up < 0 or max(self.shape) > 1000 * min(along, across, up or along):
            raise ValueError(
                f"shape is {list(self.shape)}; give positive proportions along, across and up, "
                "within a factor of 1,000 of each other (up may be 0, for a single layer)"
            )
        return self


class Pursuer(_Flier):
    """A hunter that takes up a station, attacks, breaks off, and begins again."""

    name: str = Field(default="falcon", min_length=1)
    speed: Speed = (14.0, 20.0)
    turn_rate: float = Field(default=1.2, ge=0)
    climb_rate: float = Field(default=10.0, ge=0)
    position: Point = (-60.0, 0.0, 80.0)
    flock: str | None = None
    tactic: Literal["direct", "stoop", "side", "surround"] = "stoop"
    target: Literal["nearest", "isolated", "central"] = "nearest"
    guidance: Literal["proportional", "optimal"] = "proportional"
    navigation_gain: float = Field(default=2.6, ge=0)
    standoff: float = Field(default=15.0, gt=0)
    delay: float = Field(default=0.0, ge=0)
    """The wait before its first attack. It is no reaction time: verdicts never count on a pursuer's."""
    patience: float = Field(default=5.0, gt=0)
    break_off: bool = True
    rest: float = Field(default=1.0, ge=0)

    @property
    def vehicle(self) -> Vehicle | PointMass:
        return super().vehicle.model_copy(update={"delay": 0.0})


def _checked_separation(given: Any) -> Any:
    try:
        if given is not None:
            separation_of(given)
    except InputError as error:
        raise ValueError(str(error).removeprefix("separation ")) from None
    return given


class World(OfWorkableSize):
    """Everything that decides a simulation: equal worlds give equal frames."""

    seed: int = Field(default=0, ge=0, lt=2**63)
    duration: float = Field(default=20.0, ge=0)
    frame_rate: float = Field(default=20.0, gt=0)
    time_step: float = Field(default=0.025, gt=0)
    warm_up: float = Field(default=0.0, ge=0, le=3600)
    capture_radius: float = Field(default=1.0, gt=0)
    capture_height: float | None = Field(default=None, gt=0)
    horizon: float = Field(default=1.0, gt=0)
    updraught: float = Field(default=0.0, ge=0)
    updraught_size: float = Field(default=40.0, gt=0)
    remove_captured: bool = True
    flocks: tuple[Flock, ...] = ()
    pursuers: tuple[Pursuer, ...] = ()
    gust: float = Field(default=0.0, ge=0)
    obstacles: Obstacles = ()
    separation: Annotated[float | tuple[float, float] | None, BeforeValidator(_checked_separation)] = None
    """Two agents collide when they come nearer than this: one distance, or across and up and down."""
    shield: bool = False
    floor: float | None = None
    """The height at which agents stand on the ground."""
    on_loss: Literal["anywhere", "backup"] = "anywhere"
    outages: tuple[tuple[int, float, float], ...] = Field(default=(), max_length=MOST_OUTAGES)
    """An agent, and the times between which the shield hears nothing of it, so that it flies its backup."""

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        flocks = [flock.name for flock in self.flocks]
        for kind, names in (("flocks", flocks), ("pursuers", [pursuer.name for pursuer in self.pursuers])):
            if len(set(names)) < len(names):
                twice = next(name for name in names if names.count(name) > 1)
                raise ValueError(f"two {kind} are named {twice!r}; give each a name of its own")
        for pursuer in self.pursuers:
            if pursuer.flock is not None and pursuer.flock not in flocks:
                raise ValueError(
                    f"pursuer {pursuer.name!r} hunts the unknown flock {pursuer.flock!r}; use one of {flocks}"
                )
        if self.shield and self.separation is None:
            raise ValueError("the shield needs a separation; give the distance that agents must keep")
        for agent, start, end in self.outages:
            if not (0 <= agent < sum(flock.count for flock in self.flocks) and start < end):
                raise ValueError(f"an outage is {[agent, start, end]}; give an agent, a time and a later one")
        if self.frame_rate * self.time_step * MOST_STEPS_PER_FRAME < 1:
            raise ValueError(
                f"a frame would take over {MOST_STEPS_PER_FRAME:,} steps; raise time_step or frame_rate"
            )
        if max(self.duration, self.warm_up) * max(self.frame_rate, 1 / self.time_step) >= 2**53:
            raise ValueError("there are too many steps to count; lower duration or frame_rate")
        return self

    @property
    def frame_count(self) -> int:
        """Frames from time 0 to `duration`, both included."""
        return math.floor(self.duration * self.frame_rate + 1e-9) + 1

    @property
    def steps_per_frame(self) -> int:
        return max(1, math.ceil(1 / (self.frame_rate * self.time_step) - 1e-9))

    @property
    def step(self) -> float:
        """The step that is flown: `time_step`, shortened to fit a frame a whole number of times."""
        return 1 / (self.frame_rate * self.steps_per_frame)

    @property
    def solids(self) -> tuple[Obstacle, ...]:
        """What can be hit: the obstacles, and the ground, just beneath whoever stands on the floor."""
        if self.floor is None:
            return self.obstacles
        depth = max((flock.vehicle.extent for flock in self.flocks), default=0.0) + self.capture_radius / 100
        return *self.obstacles, Obstacle(shape="ground", height=self.floor - depth)

    def roster(self) -> Roster:
        rules = self.model_dump(include={"capture_radius", "capture_height", "horizon", "gust"})
        return Roster(
            flocks=tuple(flock.name for flock in self.flocks),
            flock_sizes=tuple(flock.count for flock in self.flocks),
            pursuers=tuple(pursuer.name for pursuer in self.pursuers),
            games=tuple(
                tuple(Game(evader=flock.vehicle, pursuer=each.vehicle, **rules) for each in self.pursuers)
                for flock in self.flocks
            ),
            obstacles=self.solids,
            vehicles=tuple(flock.vehicle for flock in self.flocks),
            horizon=self.horizon,
            gust=self.gust,
        )

    def with_agents(self, count: int) -> Self:
        """The same world with `count` birds in all, shared among the flocks in their present proportions."""
        if isinstance(count, bool) or not 0 <= count <= MOST_BIRDS or count != int(count):
            raise InputError(f"agents is {count!r}; give a whole number from 0 to {MOST_BIRDS:,}")
        if count and not self.flocks:
            raise InputError("there is no flock to put the agents in; add one")
        weights = [flock.count for flock in self.flocks]
        weights = weights if any(weights) else [1] * len(weights)
        ends = [int(count) * sum(weights[:end]) // max(1, sum(weights)) for end in range(len(weights) + 1)]
        flocks = []
        for flock, start, stop in zip(self.flocks, ends, ends[1:], strict=False):
            resized = {**dict(flock), "count": stop - start}
            if flock.poses is not None and stop - start != flock.count:
                raise InputError(f"flock {flock.name!r} lists its poses; remove them to change its size")
            flocks.append(Flock.from_table(resized, f"flock {flock.name!r} with {stop - start:,} agents"))
        return self.model_copy(update={"flocks": tuple(flocks)})
