"""A scenario's `shield`: one `Shield` round all of its flocks, as the simulator's guard."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from swarmcert.certification.shield import Shield, Step
from swarmcert.core.arrays import Array
from swarmcert.core.frames import Frame
from swarmcert.core.geometry import wrap
from swarmcert.simulation import World
from swarmcert.simulation.flight import velocities
from swarmcert.simulation.policies import Guarded
from swarmcert.vehicles import Controls


class ShieldGuard:
    def __init__(self, world: World) -> None:
        self._world, self._roster = world, world.roster()
        steering = [model.steers for model in self._roster.vehicles]
        self._steers = np.repeat(np.array(steering, bool), self._roster.flock_sizes)
        self._shield = self._new_shield()

    def _new_shield(self) -> Shield:
        world, roster = self._world, self._roster
        assert world.separation is not None
        # The simulator obeys at once, so the shield must not plan for a delay.
        models = [model.model_copy(update={"delay": 0.0}) for model in roster.vehicles]
        fleet = [model for model, size in zip(models, roster.flock_sizes, strict=True) for _ in range(size)]
        return Shield(fleet, world.separation, world.step, world.obstacles, roster.games[0] or None)

    def _step(self, shield: Shield, frame: Frame, wanted: Array) -> tuple[Array, Step]:
        rows = np.flatnonzero(~frame.removed)
        return rows, shield.step(frame.states()[rows], wanted[rows], frame.pursuer_states(), ids=rows)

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
