"""Scenes in which swarms fly to goals, and what is measured in them, for the shield and for ORCA."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from swarmcert.certification.shield import Shield
from swarmcert.games.obstacles import Obstacle
from swarmcert.vehicles import PointMass

PATIENCE = 4.0
"""An agent has not arrived if it takes this many times the scene's longest straight flight."""


@dataclass(frozen=True)
class Scene:
    starts: np.ndarray
    goals: np.ndarray
    speed: float
    acceleration: float
    separation: float
    time_step: float
    climbs: bool = False
    pillars: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    """Rows of x, y and radius."""

    def wanted(self, position: np.ndarray) -> np.ndarray:
        offset = self.goals - position
        distance = np.linalg.norm(offset, axis=1, keepdims=True)
        speed = np.minimum(
            np.minimum(self.speed, np.sqrt(self.acceleration * distance)), distance / (4 * self.time_step)
        )
        return offset * speed / np.maximum(distance, 1e-300)


def scattered(rng: np.random.Generator, count: int, low: tuple, high: tuple, apart: float) -> np.ndarray:
    """Random level points, none within `apart` of another."""
    points = rng.uniform(low, high, (count, 2))
    while len(crowded := np.unique(cKDTree(points).query_pairs(apart, output_type="ndarray")[:, 1])):
        points[crowded] = rng.uniform(low, high, (len(crowded), 2))
    return np.c_[points, np.zeros(count)]


def random_goals(seed: int, count: int = 1024) -> Scene:
    rng, side = np.random.default_rng(seed), np.sqrt(count) / 4
    starts, goals = (scattered(rng, count, (0, 0), (side, side), 0.12) for _ in range(2))
    return Scene(starts, goals, speed=0.5, acceleration=1.0, separation=0.1, time_step=0.03)


def circle(seed: int) -> Scene:
    angles = (np.arange(250) + np.random.default_rng(seed).uniform(-0.1, 0.1, 250)) * 2 * np.pi / 250
    starts = 200 * np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    return Scene(starts, -starts, speed=2.0, acceleration=1.0, separation=3.0, time_step=0.25)


def sphere(seed: int) -> Scene:
    heights, angles = np.linspace(-1, 1, 1001)[1::2], np.arange(500) * np.pi * (3 - np.sqrt(5))
    points = np.c_[
        np.sqrt(1 - heights**2) * np.cos(angles), np.sqrt(1 - heights**2) * np.sin(angles), heights
    ]
    starts = 10 * points + np.random.default_rng(seed).uniform(-0.2, 0.2, (500, 3))
    return Scene(starts, -starts, speed=2.0, acceleration=2.0, separation=0.5, time_step=0.05, climbs=True)


def crossing(seed: int) -> Scene:
    """Two crowds swap places, head on, through four rows of pillars."""
    rng = np.random.default_rng(seed)
    left, right = (scattered(rng, 200, (x, -8), (x + 12, 8), 0.65) for x in (-20, 8))
    pillars = np.array(
        [(x, y + 2 * (column % 2), 0.8) for column, x in enumerate((-6, -2, 2, 6)) for y in range(-13, 12, 4)]
    )
    pillars[:, :2] += rng.uniform(-0.3, 0.3, (len(pillars), 2))
    starts, goals = np.r_[left, right], np.r_[left + np.array([28, 0, 0]), right - np.array([28, 0, 0])]
    return Scene(starts, goals, speed=1.5, acceleration=2.0, separation=0.5, time_step=0.05, pillars=pillars)


SCENES = {"random goals": random_goals, "circle": circle, "sphere": sphere, "crossing": crossing}


class Motion(NamedTuple):
    """The velocities just after a step's start, the accelerations held over it, and the time to plan it."""

    velocity: np.ndarray
    acceleration: np.ndarray
    seconds: float


Pilot = Callable[[np.ndarray, np.ndarray], Motion]


def shielded(scene: Scene) -> Pilot:
    climb = {"climb_rate": scene.speed, "climb_acceleration": scene.acceleration} if scene.climbs else {}
    drone = PointMass(speed=scene.speed, acceleration=scene.acceleration, **climb)
    pillars = [Obstacle(shape="ball", centre=(x, y), radius=radius) for x, y, radius in scene.pillars]
    shield = Shield(drone, scene.separation, scene.time_step, pillars)

    def pilot(states: np.ndarray, wanted: np.ndarray) -> Motion:
        start = time.process_time()
        step = shield.step(states, wanted)
        seconds = time.process_time() - start
        assert step.guaranteed.all()
        return Motion(states[:, 3:], step.acceleration, seconds)

    return pilot


def fully_shielded(scene: Scene) -> Pilot:
    """With every setting for a real fleet. One in a hundred holds, and as many have lost their links."""
    size, count = scene.separation, len(scene.starts)
    limits = {"speed": scene.speed, "acceleration": scene.acceleration, "jerk": 10 * scene.acceleration}
    drone = PointMass(
        **limits, climb_rate=scene.speed, climb_acceleration=scene.acceleration, radius=size / 10
    )
    shield = Shield(drone, (0.8 * size, 2 * size), scene.time_step, floor=-2 * size, on_loss="backup")
    hold, lost = np.arange(count) % 100 == 0, np.zeros(count, bool)

    def pilot(states: np.ndarray, wanted: np.ndarray) -> Motion:
        heard = np.where(lost[:, None], np.nan, states)
        start = time.process_time()
        step = shield.step(heard, wanted, hold=hold)
        seconds = time.process_time() - start
        assert step.guaranteed[~lost].all()
        lost[50::100] = True
        return Motion(states[:, 3:], step.acceleration, seconds)

    return pilot


def orca(scene: Scene) -> Pilot:
    """Ten neighbours within five separations, as in RVO2's own circle example. Only `do_step` is timed."""
    import pyrvo

    sight = 5 * scene.separation
    horizon = 4 / 3 * sight / scene.speed
    simulator = pyrvo.RVOSimulator(
        scene.time_step, sight, 10, horizon, horizon / 4, scene.separation / 2, scene.speed
    )
    for x, y, _ in scene.starts.tolist():
        simulator.add_agent((x, y))
    corners = np.exp(2j * np.pi * np.arange(16) / 16) / np.cos(np.pi / 16)
    for x, y, radius in scene.pillars:
        simulator.add_obstacle([(x + corner.real, y + corner.imag) for corner in radius * corners])
    simulator.process_obstacles()
    # ORCA's authors break its symmetric deadlocks with a little noise.
    rng = np.random.default_rng(0)

    def pilot(states: np.ndarray, wanted: np.ndarray) -> Motion:
        for agent, velocity in enumerate((wanted[:, :2] + rng.normal(0, 1e-4, (len(wanted), 2))).tolist()):
            simulator.set_agent_pref_velocity(agent, tuple(velocity))
        start = time.process_time()
        simulator.do_step()
        seconds = time.process_time() - start
        chosen = map(simulator.get_agent_velocity, range(len(states)))
        return Motion(
            np.array([(each.x, each.y, 0.0) for each in chosen]), np.zeros((len(states), 3)), seconds
        )

    return pilot


def advanced(states: np.ndarray, motion: Motion, time: float) -> np.ndarray:
    then = motion.velocity + motion.acceleration * time
    return np.c_[states[:, :3] + (motion.velocity + then) * time / 2, then]


class Outcome(NamedTuple):
    least: float
    """The least distance between two agents, or twice that to a pillar, in separations."""
    overlaps: int
    """Pairs of agents, or of an agent and a pillar, that ever came closer than 99.99% of that."""
    arrived: float
    """The share that are within half a separation of their goals at the end."""
    trip: float
    """The median time to first get there, over the straight distance at top speed."""
    peak: float
    """The greatest horizontal or vertical change of velocity in a step, over the limit."""
    seconds: float
    """Processor time an agent-step."""


def fly(scene: Scene, pilot: Pilot, looks: int = 4) -> Outcome:
    """Integrate the pilot's commands, and look for overlaps `looks` times in each step."""
    states, time_step = np.c_[scene.starts, 0 * scene.starts], scene.time_step
    straight = np.linalg.norm(scene.goals - scene.starts, axis=1) / scene.speed
    arrival, overlaps = np.full(len(states), np.inf), set()
    least, peak, seconds = np.inf, 0.0, 0.0
    for steps in range(1, int(PATIENCE * straight.max() / time_step)):
        motion = pilot(states, scene.wanted(states[:, :3]))
        reach = 1.2 * scene.separation + 3 * scene.speed * time_step
        pairs = cKDTree(states[:, :3]).query_pairs(reach, output_type="ndarray")
        for look in range(1, looks + 1):
            then = advanced(states, motion, time_step * look / looks)
            apart = np.linalg.norm(then[pairs[:, 0], :3] - then[pairs[:, 1], :3], axis=1) / scene.separation
            offsets = then[:, 0, None] - scene.pillars[:, 0] + 1j * (then[:, 1, None] - scene.pillars[:, 1])
            off = 2 * (np.abs(offsets) - scene.pillars[:, 2]) / scene.separation
            least = min(least, apart.min(initial=np.inf), off.min(initial=np.inf))
            overlaps |= {
                *map(tuple, pairs[apart < 0.9999]),
                *((i, -1 - j) for i, j in np.argwhere(off < 0.9999)),
            }
        change = then[:, 3:] - states[:, 3:]
        peak = max(peak, np.hypot(change[:, 0], change[:, 1]).max(), np.abs(change[:, 2]).max())
        states, seconds = then, seconds + motion.seconds
        there = np.linalg.norm(scene.goals - states[:, :3], axis=1) < scene.separation / 2
        arrival[there & np.isinf(arrival)] = steps * time_step
        if there.all():
            break
    trip, peak = np.median(arrival / straight), peak / time_step / scene.acceleration
    return Outcome(least, len(overlaps), there.mean(), trip, peak, seconds / steps / len(states))
