"""`Shield.towards` among walls: a door used both ways, a U-shaped trap, and a map of blocked cells.

python -m benchmarks.shield_routes [SEEDS [SCENE ... ]]

A scene may be the path of a `.map` file from the MovingAI benchmarks. `map` draws one like random-32-32-10.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

import swarmcert as sc
from benchmarks.shield_scenes import scattered

SEPARATION, ERROR, TIME_STEP, PATIENCE = 0.24, 0.1, 0.05, 150.0
DRONE = sc.PointMass(speed=1.5, acceleration=2.0, position_error=ERROR)
"""It stays level, so nobody passes over another."""


class Walled(NamedTuple):
    starts: np.ndarray
    goals: np.ndarray
    walls: np.ndarray
    """Rows of the least x and y, and the greatest."""


def _room(low: tuple[float, float], high: tuple[float, float]) -> list[list[float]]:
    (left, bottom), (right, top) = low, high
    sides = [[x, bottom - 1, x + 1, top + 1] for x in (left - 1, right)]
    return sides + [[left, y, right, y + 1] for y in (bottom - 1, top)]


def door(seed: int) -> Walled:
    rng = np.random.default_rng(seed)
    left, right, to_right, to_left = (
        scattered(rng, 16, (x, -2.5), (x + 4, 2.5), 0.6) for x in (-5.5, 1.5, 1.5, -5.5)
    )
    walls = [[-0.1, 0.4, 0.1, 4], [-0.1, -4, 0.1, -0.4], *_room((-7, -4), (7, 4))]
    return Walled(np.r_[left, right], np.r_[to_right, to_left], np.array(walls))


def trap(seed: int) -> Walled:
    rng = np.random.default_rng(seed)
    starts, goals = (scattered(rng, 24, (x, -2.1), (x + 4.2, 2.1), 0.6) for x in (-4.6, 2))
    return Walled(starts, goals, np.array([[0, -2.7, 0.2, 2.7], [-5, 2.5, 0, 2.7], [-5, -2.7, 0, -2.5]]))


def on_map(seed: int, blocked: np.ndarray | None = None) -> Walled:
    """300 agents go from one free cell, 1 m wide, to another."""
    rng = np.random.default_rng(seed)
    blocked = rng.permutation(1024).reshape(32, 32) < 102 if blocked is None else blocked
    parts = ndimage.label(~blocked)[0]
    free, cells = np.argwhere(parts == np.bincount(parts[~blocked]).argmax()), np.argwhere(blocked)
    starts, goals = (np.c_[rng.permutation(free)[:300] + 0.5, np.zeros(300)] for _ in range(2))
    return Walled(starts, goals, np.r_[np.c_[cells, cells + 1], _room((0, 0), blocked.shape)])


SCENES: dict[str, Callable[[int], Walled]] = {"door": door, "trap": trap, "map": on_map}


class Arrival(NamedTuple):
    arrived: float
    """The share that are within 0.1 m of their goals at the end."""
    time: float
    """Until all were, or patience ran out."""
    margin: float
    """The least room left, between steps too, if every error pointed the worst way. Below 0 is a touch."""


def fly(scene: Walled, drone: sc.PointMass = DRONE) -> Arrival:
    shield = sc.Shield(drone, SEPARATION, TIME_STEP, [sc.Box(wall[:2], wall[2:]) for wall in scene.walls])
    position, velocity, margin, time = scene.starts, 0 * scene.starts, np.inf, 0.0
    while not (there := np.linalg.norm(scene.goals - position, axis=1) < 0.1).all() and time < PATIENCE:
        states = np.c_[position, velocity]
        step = shield.step(states, shield.towards(states, scene.goals))
        assert step.guaranteed.all()
        one, other = cKDTree(position).query_pairs(1.0, output_type="ndarray").T
        gaps = np.maximum(
            scene.walls[:, :2] - position[:, None, :2], position[:, None, :2] - scene.walls[:, 2:]
        )
        agent, wall = np.nonzero(np.maximum(gaps[..., 0], gaps[..., 1]) < 0.5)
        moments = np.linspace(0, TIME_STEP, 5)[:, None, None]
        flown = position + moments * velocity + moments**2 / 2 * step.acceleration
        apart, level = np.linalg.norm(flown[:, one] - flown[:, other], axis=2), flown[:, agent, :2]
        off = np.linalg.norm(level - level.clip(scene.walls[wall, :2], scene.walls[wall, 2:]), axis=2)
        margin = min(margin, np.min(np.c_[apart, 2 * off], initial=np.inf) - SEPARATION - 2 * ERROR)
        position, velocity, time = flown[-1], velocity + TIME_STEP * step.acceleration, time + TIME_STEP
    return Arrival(there.mean(), time, margin)


def scene_named(name: str, seed: int) -> Walled:
    if name in SCENES:
        return SCENES[name](seed)
    return on_map(seed, np.array([list(row) for row in Path(name).read_text().split()[7:]]) != ".")


if __name__ == "__main__":
    print(
        "| scene | arrive, worst seed | all there after, median (worst) | least margin |\n|---|---|---|---|"
    )
    for name in sys.argv[2:] or SCENES:
        seeds = range(int(sys.argv[1]) if sys.argv[1:] else 10)
        arrived, time, margin = np.transpose([fly(scene_named(name, seed)) for seed in seeds])
        times = f"{np.median(time):.0f} s ({time.max():.0f})"
        print(
            f"| {name} | {arrived.min():.1%} | {times} | {margin.min():.1e} m |",
            flush=True,
        )
