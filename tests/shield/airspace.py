"""An integrator that shares no code with the shield: it flies the commands, late, and looks between steps."""

import numpy as np

import swarmcert as sc

LOOKS = 8
"""In each step. Delays are whole numbers of looks."""


class Airspace:
    """Rows of x, y, z, heading, vx, vy, vz: where each agent would be if it tracked perfectly."""

    def __init__(self, models, states, time_step):
        self.models, self.states, self.look = models, np.array(states, float), time_step / LOOKS
        self.steers = np.array([isinstance(model, sc.Vehicle) for model in models])
        self.ramps = np.array(
            [model.acceleration if isinstance(model, sc.Unicycle) else 1e30 for model in models]
        )
        self.errors = np.array([model.position_error for model in models])
        self.radii = np.array([model.radius for model in models])
        self.late = np.array([round(model.delay / self.look) for model in models])
        self.sent = [self.steady()]

    def steady(self):
        _, _, _, _, vx, vy, vz = self.states.T
        return np.c_[0 * vx, vz, np.hypot(vx, vy)] * self.steers[:, None]

    def moved(self, states, controls, time):
        """By Simpson's rule, over a time in which no `Unicycle` reaches the speed that it asked for."""
        time, (turn, climb, asked) = np.broadcast_to(time, len(states)), controls.T
        speed, velocities = np.hypot(states[:, 4], states[:, 5]), []
        for part in (0 * time, time / 2, time):
            most = self.ramps * (part + 1e-20)
            now, heading = (
                speed + np.clip(asked - speed, -most, most),
                states[:, 3] + turn * part * self.steers,
            )
            steered = np.c_[now * np.cos(heading), now * np.sin(heading), climb]
            velocities.append(
                np.where(self.steers[:, None], steered, states[:, 4:] + controls * part[:, None])
            )
        place = states[:, :3] + time[:, None] / 6 * (velocities[0] + 4 * velocities[1] + velocities[2])
        return np.c_[place, heading, velocities[2]]

    def fly(self, controls):
        """One step. The states at each look: (looks, agents, 7)."""
        self.sent.append(controls)
        sent, seen = np.array(self.sent[-12:]), []
        for look in range(LOOKS):
            which = np.maximum(len(sent) - 1 + (look - self.late) // LOOKS, 0)
            held = sent[which, np.arange(len(which))]
            lacking = np.abs(held[:, 2] - np.hypot(self.states[:, 4], self.states[:, 5]))
            ramp = np.minimum(lacking / self.ramps, self.look)
            self.states = self.moved(self.moved(self.states, held, ramp), held, self.look - ramp)
            seen.append(self.states)
        return np.array(seen)

    def gaps(self, seen, across=0.0, upward=0.0):
        """Each agent's least distance from the ellipsoid round another, whichever way their errors point.

        It is the widest gap to a plane that touches it. Radii widen it, and a tall one in proportion.
        """
        offsets = seen[:, :, None, :3] - seen[:, None, :, :3]
        radii, errors = self.radii + self.radii[:, None], self.errors + self.errors[:, None]
        gaps = np.linalg.norm(offsets, axis=-1) - across - radii
        if upward != across:
            wide, tall = across + radii, upward + radii * max(upward / across, 1)
            look, i, j = np.nonzero(gaps < 2 * tall + errors)
            (x, y, z), angles = offsets[look, i, j].T[..., None], np.linspace(0, np.pi / 2, 200)
            touching = np.hypot(wide[i, j, None] * np.cos(angles), tall[i, j, None] * np.sin(angles))
            gaps[look, i, j] = (np.hypot(x, y) * np.cos(angles) + abs(z) * np.sin(angles) - touching).max(
                axis=1
            )
        gaps = gaps.min(axis=0) - errors
        np.fill_diagonal(gaps, np.inf)
        return np.nanmin(gaps, axis=1)

    def excess(self, seen, controls):
        """By how much each agent's motion or commands pass its limits."""
        speed, climb = np.hypot(seen[..., 4], seen[..., 5]), np.abs(seen[..., 6]).max(axis=0)
        over = []
        for i, (model, (a, b, c)) in enumerate(zip(self.models, controls, strict=True)):
            if self.steers[i]:
                own = abs(a) - model.turn_rate, model.min_speed - speed[:, i].min()
            else:
                own = np.hypot(a, b) - model.acceleration, abs(c) - (model.climb_acceleration or 0)
            over.append(max(*own, speed[:, i].max() - model.max_speed, climb[i] - (model.climb_rate or 0)))
        return np.array(over)


def at_rest(*positions):
    rows = np.zeros((len(positions), 6))
    for row, position in zip(rows, positions, strict=True):
        row[: len(position)] = position
    return rows


def followed(step):
    """The states of agents that are exactly on their setpoints."""
    return np.c_[step.position, step.velocity]


def toward(goals, states, speed=1.0):
    offset = np.asarray(goals, float) - states[:, :3]
    distance = np.linalg.norm(offset, axis=1, keepdims=True)
    return offset * np.minimum(speed / np.maximum(distance, 1e-12), 1.5)


def game_with_a_body(who):
    """The player `who` has a radius of 1, which brings the reach to 2.01."""
    models = {
        "evader": sc.PointMass(speed=0.01, acceleration=1),
        "pursuer": sc.PointMass(speed=0.5, acceleration=99),
    }
    models[who] = models[who].model_copy(update={"radius": 1.0})
    return sc.Game(**models, capture_radius=0.5, horizon=1)
