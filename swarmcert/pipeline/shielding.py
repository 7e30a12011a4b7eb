"""A scenario's `shield`: one `Shield` round all of its flocks, as the simulator's guard."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from swarmcert.certification.shield import Shield, Step
from swarmcert.certification.shield.roadmap import in_sight
from swarmcert.core.arrays import Array
from swarmcert.core.frames import Frame
from swarmcert.core.geometry import wrap
from swarmcert.proofs.obstacles import obstacle_field
from swarmcert.simulation import World
from swarmcert.simulation.flight import velocities
from swarmcert.simulation.flocking import FlyingFlock
from swarmcert.simulation.policies import Guarded
from swarmcert.vehicles import Controls
from swarmcert.vehicles.bodies import separation_of


class ShieldGuard:
    def __init__(self, world: World) -> None:
        self._world, self._roster = world, world.roster()
        steering = [model.steers for model in self._roster.vehicles]
        self._steers = np.repeat(np.array(steering, bool), self._roster.flock_sizes)
        self._holds = np.repeat(
            np.array([flock.hold for flock in world.flocks], bool), self._roster.flock_sizes
        )
        self._outages = np.reshape(world.outages, (-1, 3))
        self._shield = self._new_shield()
        self._walls = obstacle_field(tuple(one for one in world.obstacles if one.shape != "ground"))
        # A line that passes this near to a wall may lead through a door, where agents take turns.
        widest = max((model.extent for model in self._roster.vehicles), default=0.0)
        self._room = 1.5 * (separation_of(world.separation)[0] + 2 * widest)
        self._itineraries = {
            k: itinerary
            for k, flock in enumerate(world.flocks)
            if flock.goals or (flock.formations and self._walls.count)
            if (itinerary := FlyingFlock(world, k).itinerary)
        }

    def _new_shield(self) -> Shield:
        world, roster = self._world, self._roster
        assert world.separation is not None
        # The simulator obeys at once, so the shield must not plan for a delay.
        models = [model.model_copy(update={"delay": 0.0}) for model in roster.vehicles]
        fleet = [model for model, size in zip(models, roster.flock_sizes, strict=True) for _ in range(size)]
        given = fleet, world.separation, world.step, world.obstacles, roster.games[0] or None
        return Shield(*given, floor=world.floor, on_loss=world.on_loss)

    def _detours(self, frame: Frame, states: Array, wanted: Array, rows: Array) -> Array:
        """`wanted`, but for those who have an obstacle near their straight line, or whose goal is taken."""
        goals, aimed = frame.position.copy(), np.zeros(len(frame.position), bool)
        for flock, itinerary in self._itineraries.items():
            members = self._roster.members(flock)
            goals[members], aimed[members] = itinerary.destinations(frame.time), True
        here, goals = frame.position[rows], goals[rows]
        led = self._shield.towards(states, goals, ids=rows)
        stopped = ~led.any(axis=1) & (np.linalg.norm(goals - here, axis=1) > self._room / 4)
        hindered = stopped | ~in_sight(self._walls, here, goals, self._room)
        return np.where((aimed[rows] & hindered)[:, None], led, wanted)

    def _step(self, shield: Shield, frame: Frame, wanted: Array) -> tuple[Array, Step]:
        rows = np.flatnonzero(~frame.removed)
        agent, start, end = self._outages.T
        states, wanted = frame.states()[rows], wanted[rows]
        states[np.isin(rows, agent[(start <= frame.time) & (frame.time < end)])] = np.nan
        if self._itineraries:
            wanted = self._detours(frame, states, wanted, rows)
        return rows, shield.step(states, wanted, frame.pursuer_states(), ids=rows, hold=self._holds[rows])

    def guarantees(self, frame: Frame) -> Array:
        return self._step(self._new_shield(), frame, frame.velocity)[1].guaranteed

    def __call__(self, frame: Frame, proposed: Controls) -> Guarded:
        course = frame.heading + proposed.turn_rate * self._world.step
        rows, step = self._step(self._shield, frame, velocities(course, proposed.speed, proposed.climb_rate))
        vx, vy, vz = step.velocity.T
        turn = wrap(np.arctan2(vy, vx) - frame.heading[rows]) / self._world.step
        speed = np.hypot(vx, vy)
        controls, flags = np.array(proposed), np.zeros((2, len(course)), bool)
        controls[:, rows] = np.where(self._steers[rows], step.controls.T, [turn * (speed > 0), vz, speed])
        flags[:, rows] = step.changed, step.guaranteed
        return Guarded(Controls(*controls), *flags)

    def state(self) -> dict[str, Array]:
        return self._shield.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        self._shield.restore(state)
