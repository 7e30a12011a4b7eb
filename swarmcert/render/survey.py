"""A first look at the whole run, of bounded size, from which the film and the viewer plan their cameras."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import cKDTree

from swarmcert.certification import Verdict
from swarmcert.core.arrays import Array
from swarmcert.games import Roster
from swarmcert.render.camera import greatest, middles
from swarmcert.render.scenes import nearest_index
from swarmcert.vehicles import VehicleModel

if TYPE_CHECKING:
    from swarmcert.runs import Run

FEW = 150
"""Up to this many agents are drawn as arrows with trails; more are a crowd."""
HANDFUL = 3
LANDMARKS = 600
MOST_SAMPLES, MOST_GLANCES_AT_A_CROWD = 1800, 150
# In median distances from a flock's middle. One lost bird must not shrink the rest to a dot.
STRAY_BEYOND = 6.0
CROWD_IN_VIEW = 0.985


@dataclass(frozen=True)
class Survey:
    roster: Roster
    times: Array
    """When paths are sampled."""
    agents: Array
    """(time, agent, axis); a crowd has no paths."""
    verdicts: Array
    pursuers: Array
    pursuer_headings: Array
    glances: Array
    """When the rest is sampled. A crowd is costly to read, and a camera needs little of it."""
    subjects: Array
    """(glance, point, axis): what a camera should keep in view. Strays and far pursuers are NaN."""
    interest: Array
    """(glance, pursuer): higher while a pursuer threatens more agents."""
    reach: float
    spacing: float
    """The typical distance to the nearest neighbour; 0 if there is none."""

    @property
    def planar(self) -> bool:
        heights = self.subjects[None, ..., 2].reshape(1, -1)
        return not greatest(heights)[0] + greatest(-heights)[0] > 0

    @cached_property
    def top_speed(self) -> float:
        """Of any flock that has limits; 0 if none has."""
        return max((model.max_speed for model in self.roster.agent_models if model is not None), default=0.0)

    @property
    def heights(self) -> tuple[float, float]:
        """Those between which the subjects stay, with some room to spare."""
        known = self.subjects[..., 2][np.isfinite(self.subjects[..., 2])]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
        spare = 0.05 * (high - low) or self.least_extent
        return low - spare, high + spare

    @property
    def least_extent(self) -> float:
        """Half the width of the closest view worth having."""
        return max(0.15 * self.reach, self.spacing) or 1.0


def flies_sideways(model: VehicleModel | None) -> bool:
    """Whether it is drawn as a multirotor, since it does not steer by turning."""
    return model is not None and not model.steers


def _without_strays(points: Array) -> Array:
    known = np.isfinite(points).all(axis=1)
    if known.sum() < 3:
        return points
    distance = np.linalg.norm(points - np.median(points[known], axis=0), axis=1)
    limit = STRAY_BEYOND * np.median(distance[known])
    if known.sum() > FEW / 2:
        limit = min(limit, np.quantile(distance[known], CROWD_IN_VIEW))
    return np.where((distance <= limit)[:, None], points, np.nan)


def landmarks(roster: Roster, position: Array, flocks: Sequence[int]) -> Array:
    """A sample of these flocks' agents that a camera should hold. Strays are NaN."""
    share, found = max(1, LANDMARKS // max(1, len(flocks))), [position[:0]]
    for flock in flocks:
        members = position[roster.members(flock)]
        found.append(_without_strays(members[:: max(1, -(-len(members) // share))]))
    return np.concatenate(found)


def _spacing(position: Array) -> float:
    known = position[np.isfinite(position).all(axis=1)]
    if len(known) < 2:
        return 0.0
    tree = cKDTree(known, balanced_tree=False, compact_nodes=False)
    return float(np.median(tree.query(known[:: len(known) // LANDMARKS + 1], k=2)[0][:, 1]))


def _nearby(pursuers: Array, agents: Array, reach: float) -> Array:
    """Pursuers within `reach` of the agents' bounding box, and all of them while no agent is seen."""
    middle = middles(agents)[:, None]
    outside = np.abs(pursuers - middle) - (greatest(agents)[:, None] - middle)
    return np.where((outside > reach).any(axis=2, keepdims=True), np.nan, pursuers)


def _interest(run: Run, index: int) -> Array:
    threat = run.row("threat", index) + 1
    threatened, at_risk = (
        np.bincount(rows, minlength=len(run.roster.pursuers) + 1)[1:]
        for rows in (threat, threat[run.verdicts(index) != Verdict.SAFE.value])
    )
    return 0.3 * np.log1p(threatened) + np.log1p(at_risk)


def survey_run(run: Run, start: float, end: float, most_frames: int = MOST_SAMPLES) -> Survey:
    roster = run.roster
    crowd = roster.agent_count > FEW
    first, last = nearest_index(run.times, start), nearest_index(run.times, end)
    samples, glances = (
        np.linspace(first, last, min(last - first + 1, most, most_frames)).round().astype(int).tolist()
        for most in (MOST_SAMPLES, MOST_GLANCES_AT_A_CROWD if crowd else MOST_SAMPLES)
    )

    def rows(name: str, indices: list[int]) -> Array:
        return np.array([run.row(name, index) for index in indices])

    cores, spacing = [], 0.0
    for index in glances:
        position = run.row("position", index)
        spacing = spacing or _spacing(position)
        cores.append(landmarks(roster, position, range(len(roster.flocks))))

    reach = roster.reach
    # With a handful of evaders, the pursuers are the story.
    near = reach / 2 if crowd else reach if roster.agent_count > HANDFUL else np.inf
    core = np.array(cores)
    return Survey(
        roster=roster,
        times=run.times[samples],
        agents=np.empty((len(samples), 0, 3)) if crowd else rows("position", samples),
        verdicts=np.empty((len(samples), 0)) if crowd else rows("verdict", samples),
        pursuers=rows("pursuer_position", samples),
        pursuer_headings=rows("pursuer_heading", samples),
        glances=run.times[glances],
        subjects=np.concatenate([core, _nearby(rows("pursuer_position", glances), core, near)], axis=1),
        interest=np.array([_interest(run, index) for index in glances]),
        reach=reach,
        spacing=spacing,
    )


def recent(times: Array, paths: Array, now: Array, time: float, span: float) -> Array:
    """The last `span` of (time, mover, ...) `paths`, then `now`, then a row of NaN: mover after mover."""
    rows = slice(*np.searchsorted(times, [time - span, time]))
    points = np.concatenate([paths[rows], now[None], np.full((1, *now.shape), np.nan)])
    return points.swapaxes(0, 1).reshape(-1, *now.shape[1:])


def trails(times: Array, paths: Array, now: Array, time: float, span: float) -> tuple[Array, Array]:
    """The `recent` points, and their freshness from 0 to 1."""
    when = recent(times, times[:, None], np.array([time]), time, span)
    return recent(times, paths, now, time, span), np.tile(1 - (time - when) / span, len(now))
