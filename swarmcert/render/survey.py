"""A first look at the whole run, of bounded size, from which cameras and trails are planned."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import cKDTree

from swarmcert.arrays import Array
from swarmcert.certification import Verdict
from swarmcert.frames import Roster
from swarmcert.render.camera import greatest, middles
from swarmcert.render.playback import Playback
from swarmcert.render.scenes import nearest_index

if TYPE_CHECKING:
    from swarmcert.io import Run

FEW = 150
"""Up to this many agents are drawn as arrows with trails; more are a crowd."""
LANDMARKS = 600
MOST_SAMPLES, MOST_AGENT_FRAMES = 1800, 15_000_000
# In median distances from a flock's middle. One lost bird must not shrink the rest to a dot.
STRAY_BEYOND = 6.0
CROWD_IN_VIEW = 0.97


@dataclass(frozen=True)
class Survey:
    roster: Roster
    times: Array
    agents: Array
    """(time, landmark, axis): evenly spaced rows of each flock; all of a small one."""
    pursuers: Array
    pursuer_headings: Array
    subjects: Array
    """(time, point, axis): what a camera should keep in view. Strays and far pursuers are NaN."""
    interest: Array
    """(time, pursuer): higher while a pursuer threatens more agents."""
    reach: float
    spacing: float
    """The typical distance to the nearest neighbour; 0 if there is none."""

    @property
    def planar(self) -> bool:
        heights = self.subjects[None, ..., 2].reshape(1, -1)
        return not greatest(heights)[0] + greatest(-heights)[0] > 0

    @property
    def least_extent(self) -> float:
        """Half the width of the closest view worth having."""
        return max(0.15 * self.reach, self.spacing) or 1.0


def _without_strays(points: Array) -> Array:
    known = np.isfinite(points).all(axis=1)
    if known.sum() < 3:
        return points
    distance = np.linalg.norm(points - np.median(points[known], axis=0), axis=1)
    limit = STRAY_BEYOND * np.median(distance[known])
    if known.sum() > FEW / 2:
        limit = min(limit, np.quantile(distance[known], CROWD_IN_VIEW))
    return np.where((distance <= limit)[:, None], points, np.nan)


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


def survey_run(run: Run, playback: Playback) -> Survey:
    roster = run.roster
    first, last = nearest_index(run.times, playback.start), nearest_index(run.times, playback.end)
    count = min(last - first + 1, MOST_SAMPLES, max(60, MOST_AGENT_FRAMES // (roster.agent_count + 1)))
    indices = np.linspace(first, last, count).round().astype(int).tolist()
    share = max(1, LANDMARKS // max(1, len(roster.flocks)))
    flocks = [
        slice(roster.members(flock).start, roster.members(flock).stop, max(1, -(-size // share)))
        for flock, size in enumerate(roster.flock_sizes)
    ] or [slice(0)]

    agents, cores, pursuers, headings, interest = [], [], [], [], []
    spacing = 0.0
    for index in indices:
        position, threat = run.row("position", index), run.row("threat", index)
        spacing = spacing or _spacing(position)
        agents.append(np.concatenate([position[rows] for rows in flocks]))
        cores.append(np.concatenate([_without_strays(position[rows]) for rows in flocks]))
        pursuers.append(run.row("pursuer_position", index))
        headings.append(run.row("pursuer_heading", index))
        groups = threat + 1, threat[run.verdicts(index) != Verdict.SAFE] + 1
        threatened, open_or_lost = (
            np.bincount(one, minlength=len(roster.pursuers) + 1)[1:] for one in groups
        )
        interest.append(0.3 * np.log1p(threatened) + np.log1p(open_or_lost))

    reach = max((game.reach for games in roster.games for game in games), default=0.0)
    core, hunters = np.array(cores), np.array(pursuers)
    return Survey(
        roster=roster,
        times=run.times[indices],
        agents=np.array(agents),
        pursuers=hunters,
        pursuer_headings=np.array(headings),
        subjects=np.concatenate(
            [core, _nearby(hunters, core, reach / 2 if roster.agent_count > FEW else reach)], axis=1
        ),
        interest=np.array(interest),
        reach=reach,
        spacing=spacing,
    )


def trails(times: Array, paths: Array, now: Array, time: float, span: float) -> tuple[Array, Array]:
    """The last `span` of (time, mover, axis) `paths` as NaN-separated rows, with freshness from 0 to 1."""
    recent = slice(*np.searchsorted(times, [time - span, time]))
    points = np.concatenate([paths[recent], now[None], np.full_like(now, np.nan)[None]])
    freshness = np.append(1 - (time - times[recent]) / span, [1.0, 1.0])
    return points.transpose(1, 0, 2).reshape(-1, 3), np.tile(freshness, len(now))
