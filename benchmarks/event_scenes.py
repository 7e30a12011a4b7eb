"""Written-down motion whose events are known, and imperfect cameras to see it through.

Lengths are in spacings and times in seconds. Nothing here uses swarmcert.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

TIMES = np.arange(200) / 20
SIZES = (4, 6, 10, 30, 100, 400, 1500, 4000)
KINDS = ("split", "merge", "split and merge", "vacuole", "cruise", "pass", "rigid")


class Scene(NamedTuple):
    kind: str
    position: np.ndarray
    """(times, agents, 2 or 3)"""
    truth: list[tuple[str, float, float]]
    """The type of each event, and the times between which it begins."""
    speed: float


def ramp(start: float, end: float) -> np.ndarray:
    """(times, 1, 1): smoothly from 0 to 1."""
    share = np.clip((TIMES - start) / (end - start), 0, 1)[:, None, None]
    return share * share * (3 - 2 * share)


def blob(count: int, axes: int, random: np.random.Generator, stretch: float = 1.5) -> np.ndarray:
    """An ellipse or ellipsoid, one agent to a unit cell. Half of the larger ones are wholly random."""
    reach = math.ceil(stretch * count ** (1 / axes)) + 1
    points = np.mgrid[(slice(-reach, reach + 1),) * axes].reshape(axes, -1).T.astype(float)
    if count >= 30 and random.random() < 0.5:
        points = random.uniform(-reach - 0.5, reach + 0.5, points.shape)
    points += random.uniform(-0.3, 0.3, points.shape) + random.random(axes)
    points = points[np.argsort(np.linalg.norm(points / [stretch, 1, 1 / stretch][:axes], axis=1))[:count]]
    return points - points.mean(axis=0)


def parting(kind: str, count: int, axes: int, random: np.random.Generator) -> tuple[np.ndarray, list]:
    """A tenth to a half of the group moves off sideways or upward, or comes back, or both."""
    home, way = blob(count, axes, random), np.array([random.uniform(-0.2, 0.2), 1, 0][:axes])
    if axes == 3:
        way = Rotation.from_euler("x", random.choice([0, 0, math.pi / 2])).apply(way)
    leaving = np.argsort(home @ way)[-max(round(count * random.uniform(0.1, 0.5)), min(count // 2, 3)) :]
    offset = np.outer(np.isin(np.arange(count), leaving), way) * random.uniform(14, 24)
    out, back = random.uniform(2, 2.5) + np.array([0, 2]), random.uniform(5.3, 5.8) + np.array([0, 2])
    away = (ramp(*out) if "split" in kind else 1) - (ramp(*back) if "merge" in kind else 0)
    truth = [("fragmentation", *out)] * ("split" in kind) + [("merge", *back)] * ("merge" in kind)
    return home + offset * away, truth


def pierced(count: int, axes: int, random: np.random.Generator) -> tuple[np.ndarray, list]:
    """Agents make way, at constant density, for a disc, an upright shaft or a ball, and then fill it."""
    ball = axes == 3 and count >= 4000 and random.random() < 0.5
    home, across = blob(count, axes, random, 1 if ball else 1.3), 3 if ball else 2
    offsets = (home - random.uniform(-1, 1, axes)) * (np.arange(axes) < across)
    start = random.uniform(3, 3.5)
    radius = random.uniform(5, 6.5) * (ramp(start, start + 1.5) - ramp(6, 7.5))
    swelling = (1 + (radius / np.linalg.norm(offsets, axis=1, keepdims=True)) ** across) ** (1 / across)
    return home + offsets * (swelling - 1), [("vacuole", start, start + 1.5)]


def formation(count: int, axes: int, random: np.random.Generator) -> np.ndarray:
    """Clumps, a horseshoe or a ring: shapes that the edge of a view cuts into other shapes."""
    if count < 100 or random.random() < 0.3:
        clumps = np.array_split(np.arange(count), min(count // 2, 3))
        return np.concatenate(
            [blob(len(each), axes, random) + random.uniform(-12, 12, axes) for each in clumps]
        )
    home = blob(count, axes, random, 1)
    home[:, :2] *= np.sqrt(1 + 49 / (home[:, :2] ** 2).sum(axis=1, keepdims=True))
    return (
        home
        if random.random() < 0.5
        else home[(home[:, 0] * random.choice([-1, 1]) < 0) | (abs(home[:, 1]) > 5)]
    )


def scene(seed: int) -> Scene:
    """Seeds go through the kinds and the sizes in turn."""
    random, kind, count = np.random.default_rng(seed), KINDS[seed % len(KINDS)], SIZES[seed % len(SIZES)]
    axes, truth = int(random.choice([2, 3])), []
    if kind == "vacuole":  # A small group has no room for a hole.
        count = int(random.choice(SIZES[-3:] if axes == 2 else SIZES[-2:]))
        place, truth = pierced(count, axes, random)
    elif kind == "pass":
        one, other = blob(count // 2, axes, random), blob(count // 2, axes, random)
        other[:, 1] += one[:, 1].max() - other[:, 1].min() + random.uniform(14, 24)
        overtaking = np.outer(np.arange(count) >= len(one), np.eye(axes)[0])
        place = np.concatenate([one, other]) + overtaking * 3 * (TIMES[:, None, None] - 5)
    elif kind in ("cruise", "rigid"):
        home = (blob if kind == "cruise" else formation)(count, axes, random)
        turn = Rotation.from_rotvec(np.outer(TIMES, random.uniform(-0.2, 0.2, 3) * [axes == 3, 0, 1]))
        place = np.einsum("tij,nj->tni", turn.as_matrix()[:, :axes, :axes], home)
    else:
        place, truth = parting(kind, count, axes, random)
    if kind != "rigid":
        rates, phases = random.uniform(0.5, 3, place.shape[1:]), random.uniform(0, math.tau, place.shape[1:])
        place = place + 0.25 * np.sin(rates * TIMES[:, None, None] + phases)
    speed = random.uniform(5, 12)
    return Scene(kind, place + speed * (TIMES[:, None, None] - 5) * np.eye(axes)[0], truth, speed)


def table(position: np.ndarray, times: np.ndarray = TIMES) -> pd.DataFrame:
    """A row for each detection."""
    frames, count, axes = position.shape
    rows = pd.DataFrame(position.reshape(-1, axes), columns=list("xyz")[:axes])
    return rows.assign(time=np.repeat(times, count), id=np.tile(np.arange(count), frames)).dropna()


def slowed(rows: pd.DataFrame, factor: int) -> pd.DataFrame:
    return rows[rows["time"].isin(np.unique(rows["time"])[::factor])]


def dropped(rows: pd.DataFrame, share: float, random: np.random.Generator) -> pd.DataFrame:
    return rows[random.random(len(rows)) >= share]


def noisy(rows: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    return rows.assign(
        **{axis: rows[axis] + random.normal(0, 0.1, len(rows)) for axis in "xyz" if axis in rows}
    )


def renamed(rows: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Each agent gets a new id every 2 to 4 s."""
    agent = rows["id"].to_numpy()
    life, age = random.uniform(2, 4, agent.max() + 1), random.random(agent.max() + 1)
    tracklet = 10 * agent + (rows["time"] / life[agent] + age[agent]).astype(int)
    return rows.assign(id=random.permutation(10 * len(life))[tracklet])


def windowed(rows: pd.DataFrame, speed: float) -> pd.DataFrame:
    """The middle of the group comes into view after 1 s, and leaves it 1 s before the end."""
    return rows[rows["x"].abs() < 4 * speed]


CAMERAS: dict[str, Callable[[pd.DataFrame, float, np.random.Generator], pd.DataFrame]] = {
    "perfect": lambda rows, speed, random: rows,
    "quarter rate": lambda rows, speed, random: slowed(rows, 4),
    "15% dropped": lambda rows, speed, random: dropped(rows, 0.15, random),
    "noise": lambda rows, speed, random: noisy(rows, random),
    "broken ids": lambda rows, speed, random: renamed(rows, random),
    "window": lambda rows, speed, random: windowed(rows, speed),
    "all five": lambda rows, speed, random: windowed(
        renamed(noisy(dropped(slowed(rows, 4), 0.15, random), random), random), speed
    ),
}
