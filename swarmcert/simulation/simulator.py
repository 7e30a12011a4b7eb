"""The clock: decide, steer, apply policies, find incidents, fly; and a frame every few steps."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.threads import Result, each, in_ranges
from swarmcert.measures.neighbours import build_tree
from swarmcert.proofs.obstacles import obstacle_field
from swarmcert.simulation import flight
from swarmcert.simulation.airframes import Airframe, airframe_of
from swarmcert.simulation.avoidance import Avoidance
from swarmcert.simulation.flocking import Airspace, FlyingFlock
from swarmcert.simulation.hunting import Hunters
from swarmcert.simulation.incidents import Referee, SimulatedFrame
from swarmcert.simulation.intercepting import as_velocity
from swarmcert.simulation.policies import (
    FlockPolicy,
    Guard,
    PursuerPolicy,
    check_certified_policies,
    checked_policies,
    consult,
)
from swarmcert.simulation.world import Flock, Pursuer, World
from swarmcert.vehicles import Controls

STATE_VERSION = 2
_GUARD = "guard."


class Simulator:
    """Iterate over it for the frames of `world`, from time 0 or from a restored state.

    Policies are listed by the index of their flock or pursuer. They run in order on every step, each
    given the last one's controls, cut to the vehicle's limits. A NaN leaves that control as proposed.
    """

    def __init__(
        self,
        world: World,
        *,
        flock_policies: Mapping[int, Sequence[FlockPolicy]] | None = None,
        pursuer_policies: Mapping[int, Sequence[PursuerPolicy]] | None = None,
        guard: Guard | None = None,
    ) -> None:
        self.world, self.roster, self._guard = world, world.roster(), guard
        self._flock_policies = checked_policies(flock_policies, "flock", len(world.flocks))
        self._pursuer_policies = checked_policies(pursuer_policies, "pursuer", len(world.pursuers))
        check_certified_policies(world, self._flock_policies, self._pursuer_policies, guard)
        self._flocks = [FlyingFlock(world, index) for index in range(len(world.flocks))]
        poses = np.reshape([(*pursuer.position, pursuer.heading) for pursuer in world.pursuers], (-1, 4))
        self._pursuers = flight.bodies_at(poses, np.array([one.cruise_speed for one in world.pursuers]))
        self._airframes = [airframe_of(pursuer.vehicle, world.step) for pursuer in world.pursuers]
        airframes = [flock.airframe for flock in self._flocks] + self._airframes
        self._smooth = {f"thrusts_{k}": one for k, one in enumerate(airframes) if one.window > 1}
        self._hunters = Hunters(world.pursuers, self._flocks)
        self._referee = Referee(world, self._flocks, self._airframes)
        self._flock_avoidance = [self._avoidance(flock.settings, flock.airframe) for flock in self._flocks]
        self._pursuer_avoidance = list(map(self._avoidance, world.pursuers, self._airframes))
        self._flags: dict[str, Array] = {}
        self._frames_given = self._steps = 0

    def __iter__(self) -> Iterator[SimulatedFrame]:
        while self._frames_given < self.world.frame_count:
            if self._guard:
                everyone = np.ones(self.roster.agent_count, bool)
                self._flags = {"intervened": ~everyone, "guaranteed": everyone}
            if self._frames_given:
                for _ in range(self.world.steps_per_frame):
                    self._step()
            else:
                self._warm_up()
                self._referee.check_start(self._pursuers)
                if self._guard:
                    self._flags["guaranteed"] = self._guard.guarantees(self._frame())
            self._frames_given += 1
            yield self._with_news(self._frame())

    def state(self) -> dict[str, Array]:
        """Plain arrays from which `restore` continues with the frame after the last one given."""
        records = {"pursuers": self._pursuers, "hunts": self._hunters.hunts}
        for index, flock in enumerate(self._flocks):
            records |= {f"birds_{index}": flock.birds, f"plans_{index}": flock.plans}
        state: dict[str, Array] = {name: array.view(np.uint8).copy() for name, array in records.items()}
        state |= {name: one.thrusts.copy() for name, one in self._smooth.items()}
        if self._guard:
            state |= {f"{_GUARD}{name}": array for name, array in self._guard.state().items()}
        return state | {"clock": np.array([STATE_VERSION, self._frames_given, self._steps])}

    def restore(self, state: Mapping[str, Array]) -> None:
        def records(name: str, like: Array, most: int, least: int = 0) -> Array:
            array = np.array(state[name], dtype=np.uint8).view(like.dtype)
            if not least <= len(array) <= most:
                raise ValueError(f"{name} has {len(array)} entries")
            return array

        guarding = {name.removeprefix(_GUARD): state[name] for name in state if name.startswith(_GUARD)}
        try:
            version, frames_given, steps = map(int, state["clock"])
            expected = 3 + 2 * len(self._flocks) + len(self._smooth) + len(guarding)
            if version != STATE_VERSION or len(state) != expected:
                raise ValueError(f"it has version {version} and {len(state)} arrays")
            count = len(self._pursuers)
            pursuers = records("pursuers", self._pursuers, count, count)
            hunts = records("hunts", self._hunters.hunts, count, count)
            thrusts = [
                np.array(state[name], float).reshape(-1, one.window, 3) for name, one in self._smooth.items()
            ]
            flocks = []
            for index, flock in enumerate(self._flocks):
                birds = records(f"birds_{index}", flock.birds, flock.settings.count)
                if ((birds["row"] < 0) | (birds["row"] >= flock.settings.count)).any():
                    raise ValueError(f"birds_{index} has rows outside the flock")
                flocks.append((birds, records(f"plans_{index}", flock.plans, len(birds), len(birds))))
        except (KeyError, ValueError) as error:
            raise InputError(
                f"the saved state does not fit this world ({error}); start the run afresh"
            ) from None
        if self._guard:
            self._guard.restore(guarding)
        self._frames_given, self._steps = frames_given, steps
        self._pursuers, self._hunters.hunts = pursuers, hunts
        for flock, (birds, plans) in zip(self._flocks, flocks, strict=True):
            flock.birds, flock.plans = birds, plans
            flock.reindex()
        for airframe, planned in zip(self._smooth.values(), thrusts, strict=True):
            airframe.thrusts = planned

    @property
    def _time(self) -> float:
        return self._steps / self.world.steps_per_frame / self.world.frame_rate

    def _avoidance(self, flier: Flock | Pursuer, airframe: Airframe) -> Avoidance | None:
        if not (self.world.obstacles and flier.avoid_obstacles):
            return None
        return Avoidance(airframe, obstacle_field(self.world.obstacles), self.world.horizon)

    def _warm_up(self) -> None:
        """Let each flock fly alone in an empty sky, so that the run does not open on a perfect ellipsoid."""
        steps, nobody = round(self.world.warm_up / self.world.step), self._pursuers[:0]

        def fly_alone(flock: FlyingFlock) -> None:
            for number in range(-steps, 0):
                self._decide([flock], nobody, number)
                if number == -steps or self._steers_anew(flock, number):
                    flock.adopt_plans(nobody, 0.0)
                flock.airframe.commit(flock.birds)
                flock.airframe.fly(flock.birds)
            flock.return_to_start()

        free = [one for one in self._flocks if one.settings.poses is None and not one.itinerary]
        _each(fly_alone, [flock for flock in free if steps and len(flock.birds) > 1])

    def _step(self) -> None:
        self._decide(self._flocks, self._pursuers, self._steps)
        self._apply_controls()
        for flock in self._flocks:
            flock.airframe.commit(flock.birds)
        for index, airframe in enumerate(self._airframes):
            airframe.commit(self._pursuers[index : index + 1])
        captors, lost = self._referee.watch(self._pursuers, self._time)
        for pursuer in captors:
            self._hunters.note_capture(pursuer, self._time)

        def advance(flock: FlyingFlock) -> None:
            flock.airframe.fly(flock.birds)
            if len(lost[flock.index]):
                flock.remove(lost[flock.index])

        _each(advance, self._flocks)
        for index, airframe in enumerate(self._airframes):
            airframe.fly(self._pursuers[index : index + 1])
        self._steps += 1

    def _decide(self, flocks: Sequence[FlyingFlock], pursuers: Array, number: int) -> None:
        flocks = [flock for flock in flocks if len(flock.birds)]

        def is_due(flock: FlyingFlock) -> bool:
            return flock.heeds_neighbours and number % flock.steps_per_decision == 0

        if due := list(filter(is_due, flocks)):
            trees = _each(
                lambda one: one.sort() if is_due(one) else build_tree(flight.positions(one.birds)), flocks
            )
            airspace = Airspace({flock.index: tree for flock, tree in zip(flocks, trees, strict=True)})
            _each(lambda flock: flock.decide(airspace, pursuers, number), due)

    def _steers_anew(self, flock: FlyingFlock, number: int) -> bool:
        """Whether its bodies may now hold anything but its plans."""
        overruled = self._guard or self._flock_avoidance[flock.index] or flock.index in self._flock_policies
        changing = flock.itinerary or flock.airframe.drive.has_momentum
        return bool(overruled or changing) or number % flock.steps_per_decision == 0

    def _apply_controls(self) -> None:
        # Everyone sees the same instant: nobody's new controls show until all have chosen.
        frame = self._frame() if self._flock_policies or self._pursuer_policies or self._guard else None
        seen = self._pursuers.copy()
        for index, steer in enumerate(self._hunters.steer(self._pursuers, self._time)):
            self._steer_pursuer(index, steer)

        def steer_flock(flock: FlyingFlock) -> None:
            flock.adopt_plans(seen, self._time)
            if avoid := self._flock_avoidance[flock.index]:
                avoid(flock.birds)

        _each(steer_flock, [flock for flock in self._flocks if self._steers_anew(flock, self._steps)])
        if frame is not None:
            self._apply_policies(frame)

    def _steer_pursuer(self, index: int, steer: tuple[float, float, float]) -> None:
        body, airframe, hunt = (
            self._pursuers[index : index + 1],
            self._airframes[index],
            self._hunters.hunts[index],
        )
        airframe.notice(body)
        if not airframe.drive.steers:
            prey = self._flocks[hunt["flock"]].bird(hunt["target"]) if hunt["target"] >= 0 else None
            wanted = as_velocity(steer, body[0], prey, airframe.model.max_speed)
            body["turn"], body["climb"], body["speed"] = airframe.toward(body["heading"], wanted[None])
        else:
            body["turn"], body["climb"], body["speed"] = np.clip(steer, *airframe.limits.T)
        if avoid := self._pursuer_avoidance[index]:
            avoid(body)

    def _apply_policies(self, frame: SimulatedFrame) -> None:
        # One frame serves every policy, so none may change what a later safety filter sees.
        for array in vars(frame).values():
            if isinstance(array, np.ndarray):
                array.flags.writeable = False
        for index, flock_policies in self._flock_policies.items():
            flock = self._flocks[index]
            controls = flock.controls()
            for policy in flock_policies:
                controls = consult(policy, (frame, self.roster.members(index)), controls, flock.airframe)
            flock.obey(controls)
        for index, pursuer_policies in self._pursuer_policies.items():
            body, hunt = self._pursuers[index : index + 1], self._hunters.hunts[index]
            target = int(hunt["target"])
            if target >= 0:
                target += self.roster.members(int(hunt["flock"])).start
            controls = Controls(body["turn"], body["climb"], body["speed"])
            for guide in pursuer_policies:
                controls = consult(guide, (frame, index, target), controls, self._airframes[index])
            body["turn"], body["climb"], body["speed"] = controls
            # The value function knows of no obstacle.
            if self.world.pursuers[index].guidance == "optimal" and (avoid := self._pursuer_avoidance[index]):
                avoid(body)
        if self._guard:
            proposed = np.concatenate([flock.controls() for flock in self._flocks], axis=1)
            guarded = self._guard(frame, Controls(*proposed))
            self._flags["intervened"] |= guarded.intervened
            self._flags["guaranteed"] &= guarded.guaranteed
            for flock in self._flocks:
                own = Controls(*(control[self.roster.members(flock.index)] for control in guarded.controls))
                flock.obey(flock.airframe.cut(own, flock.controls()))

    def _with_news(self, frame: SimulatedFrame) -> SimulatedFrame:
        arrived = None
        for flock in self._flocks:
            if flock.itinerary:
                members = self.roster.members(flock.index)
                arrived = np.zeros(self.roster.agent_count, bool) if arrived is None else arrived
                arrived[members] = flock.itinerary.arrived(frame.position[members], frame.time)
        flags = {name: flag & ~frame.removed for name, flag in self._flags.items()}
        return replace(frame, **self._referee.take(), **flags, arrived=arrived)  # type: ignore[arg-type]

    def _frame(self) -> SimulatedFrame:
        agents, pursuers = _blank(self.roster.agent_count), _blank(len(self._pursuers))

        def publish(flock: FlyingFlock) -> None:
            arrays = [array[self.roster.members(flock.index)] for array in agents]
            count = len(flock.birds)
            if count < flock.settings.count:
                removed = flock.removed_rows()
                for array in arrays:
                    array[removed] = np.nan
            in_ranges(flight.publish, count, count, flock.birds, *arrays)

        _each(publish, self._flocks)
        flight.publish(0, len(self._pursuers), self._pursuers, *pursuers)
        return SimulatedFrame(self._time, *agents, np.isnan(agents[2]), *pursuers[:3])


def _each(work: Callable[[FlyingFlock], Result], flocks: Sequence[FlyingFlock]) -> list[Result]:
    return each(work, flocks, [len(flock.birds) for flock in flocks])


def _blank(count: int) -> tuple[Array, Array, Array, Array]:
    """For position, velocity, heading and turn rate."""
    return np.empty((count, 3)), np.empty((count, 3)), np.empty(count), np.empty(count)
