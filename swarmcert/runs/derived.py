"""Tables that are worked out from a run's frames on request, a frame at a time. They are methods of `Run`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from swarmcert.certification import Verdict
from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.frames import Frame
from swarmcert.core.geometry import wrap
from swarmcert.measures.flock import correlation_sample, subgroups
from swarmcert.measures.neighbours import neighbour_graph
from swarmcert.measures.rotation import rotation_and_polarisation
from swarmcert.topology.ground.footage import check_number

if TYPE_CHECKING:
    from pandas import DataFrame

    from swarmcert.runs.reader import Run

MOST_ROWS = 10_000_000


def _stretch(run: Run, start: float | None = None, end: float | None = None, every: int = 1) -> list[int]:
    if not isinstance(every, int | np.integer) or every < 1:
        raise InputError(f"every is {every!r}; give a whole number of frames, 1 or more")
    inside = np.ones(len(run.times), bool)
    for name, time, side in (("start", start, 1), ("end", end, -1)):
        if time is not None:
            check_number(name, time)
            # A frame's time may be a rounding away from the number that is typed for it.
            inside &= side * (run.times - time) >= -4 * np.spacing(abs(time) + 1.0)
    if not inside.any():
        raise InputError(f"{run!r} has no frame from start={start} to end={end}; choose among its `times`")
    return np.flatnonzero(inside)[::every].tolist()


def _check_rows(count: int) -> None:
    if count > MOST_ROWS:
        raise InputError(f"the table has over {MOST_ROWS:,} rows; take fewer with start=, end= or every=")


def _joined(run: Run, frames: list[dict[str, Array]]) -> DataFrame:
    """The frames' columns as one table, with names in place of row numbers and codes."""
    import pandas as pd

    columns = {name: np.concatenate([frame.pop(name) for frame in frames]) for name in [*frames[0]]}
    names = {"flock": run.roster.flocks, "pursuer": run.roster.pursuers, "verdict": list(Verdict.__members__)}
    if run.roster.agent_ids:
        names |= dict.fromkeys(("agent", "neighbour", "other"), run.roster.agent_ids)
    for name in columns.keys() & names.keys():
        codes = np.nan_to_num(columns[name], nan=-1).astype(int)
        columns[name] = pd.Categorical.from_codes(codes, names[name])
    whole = columns.keys() & {"neighbour", "group", "rank"} - names.keys()
    return pd.DataFrame(columns).astype(dict.fromkeys(whole, "Int64"))


def _sighting(prefix: str, offset: Array, heading: Array) -> dict[str, Array]:
    x, y, _ = offset.T
    bearing = np.where((x != 0) | (y != 0), wrap(np.arctan2(y, x) - heading), np.nan)
    return {f"{prefix}distance": np.linalg.norm(offset, axis=1), f"{prefix}bearing": bearing}


def _depths(offsets: Array) -> Array:
    """How far inside their convex hull points are, within the plane or the space that they span."""
    _, extents, axes = np.linalg.svd(offsets, full_matrices=False)
    points = offsets @ axes[extents > 1e-6 * extents[0]].T
    depth = np.full(len(points), np.inf if points.shape[1] > 1 else 0.0)
    for face in scipy.spatial.ConvexHull(points).equations if points.shape[1] > 1 else ():
        np.minimum(depth, -points @ face[:-1] - face[-1], out=depth)
    return depth.clip(0)


def _standings(run: Run, frame: Frame) -> dict[str, Array]:
    """Each agent's place among those of its flock, and the nearest pursuer."""
    position, link = frame.position, run.summary["settings"].get("topology", {}).get("link_distance")
    neighbour, group, rank, depth, pursuer = np.full((5, len(position)), np.nan)
    to_neighbour, to_pursuer = np.full((2, *position.shape), np.nan)
    for members in map(run.roster.members, range(len(run.roster.flocks))):
        rows = members.start + np.flatnonzero(np.isfinite(position[members]).all(axis=1))
        if len(rows) > 1:
            nearest = neighbour[rows] = rows[neighbour_graph(position[rows], 1)[0][:, 0]]
            to_neighbour[rows] = position[nearest] - position[rows]
        labels = group[rows] = subgroups(position[rows], link)
        for own in np.split(rows[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels)))[:-1]:
            depth[own] = _depths(offsets := position[own] - position[own].mean(axis=0))
            if (course := np.nansum(frame.velocity[own], axis=0)).any():
                rank[own[np.argsort(-offsets @ course, kind="stable")]] = np.arange(len(own)) + 1
    for number, offset in enumerate(place - position for place in frame.pursuer_position):
        nearer = (offset**2).sum(axis=1) < np.nan_to_num((to_pursuer**2).sum(axis=1), nan=np.inf)
        pursuer[nearer], to_pursuer[nearer] = number, offset[nearer]
    found = {"neighbour": neighbour, **_sighting("neighbour_", to_neighbour, frame.heading)}
    found |= {"group": group, "rank": rank, "depth": depth}
    return found | {"pursuer": pursuer, **_sighting("pursuer_", to_pursuer, frame.heading)}


def individuals(run: Run, **stretch: Any) -> DataFrame:
    """A row for each agent in each frame: its verdict, its motion, and its place among the others.

    `stretch` may give the times at which to `start` and `end`, and take one frame in `every` so many.
    """
    indices, sizes, frames = _stretch(run, **stretch), np.array(run.roster.flock_sizes, int), []
    _check_rows(len(indices) * sizes.sum())
    who = {"agent": np.arange(sizes.sum()), "flock": np.repeat(np.arange(len(sizes)), sizes)}
    for index, frame in zip(indices, map(run.frame, indices), strict=True):
        columns = {"time": np.full(sizes.sum(), frame.time), **who, "verdict": run.verdicts(index)}
        columns |= dict(zip(("x", "y", "z", "heading"), frame.poses().T, strict=True))
        columns |= {"speed": np.linalg.norm(frame.velocity, axis=1), "turn_rate": frame.turn_rate}
        frames.append(columns | _standings(run, frame))
    return _joined(run, frames)


def pairs(run: Run, within: float = math.inf, **stretch: Any) -> DataFrame:
    """A row for each two agents that are at most `within` apart, in each frame of the `stretch`."""
    check_number("within", 0 if within == math.inf else within, 0)
    frames, total = [], 0
    for frame in map(run.frame, _stretch(run, **stretch)):
        rows = np.flatnonzero(np.isfinite(frame.position).all(axis=1))
        tree = scipy.spatial.cKDTree(frame.position[rows])
        _check_rows(total := total + (tree.count_neighbors(tree, within) - len(rows)) // 2)
        one, other = np.unique(rows[tree.query_pairs(within, output_type="ndarray")], axis=0).T
        offset, speed = frame.position[other] - frame.position[one], np.linalg.norm(frame.velocity, axis=1)
        unit = frame.velocity / np.where(speed > 0, speed, np.nan)[:, None]
        columns = {"time": np.full(len(one), frame.time), "agent": one, "other": other}
        columns |= _sighting("", offset, frame.heading[one])
        columns["other_bearing"] = _sighting("", -offset, frame.heading[other])["bearing"]
        frames.append(columns | {"alignment": (unit[one] * unit[other]).sum(axis=1)})
    return _joined(run, frames)


def _motions(run: Run, indices: list[int], flock: int) -> Iterator[tuple[Array, Array]]:
    members = run.roster.members(flock)
    return ((run.row("position", index)[members], run.row("velocity", index)[members]) for index in indices)


def rotation(run: Run, **stretch: Any) -> DataFrame:
    """How far each flock circles its own centre, from 0 to 1, in each frame of the `stretch`."""
    import pandas as pd

    indices = _stretch(run, **stretch)
    rows = [
        (time, name, rotation_and_polarisation(*motion)[0])
        for flock, name in enumerate(run.roster.flocks)
        for time, motion in zip(run.times[indices], _motions(run, indices, flock), strict=True)
    ]
    return pd.DataFrame(rows, columns=["time", "flock", "rotation"])


def _fluctuations(position: Array, velocity: Array) -> tuple[Array, Array]:
    """Each pair's distance, and the product of its velocities less the mean, over their mean square."""
    rows = np.flatnonzero(np.isfinite(position + velocity).all(axis=1))
    rows = rows[correlation_sample(len(rows))]
    if len(rows) < 2 or np.allclose(velocity[rows], velocity[rows[0]], rtol=1e-9, atol=0):
        return np.empty(0), np.empty(0)
    own = velocity[rows] - velocity[rows].mean(axis=0)
    products = (own @ own.T)[np.triu_indices(len(rows), 1)] / (own**2).sum(axis=1).mean()
    return scipy.spatial.distance.pdist(position[rows]), products


def correlation(run: Run, within: float | None = None, **stretch: Any) -> DataFrame:
    """C(r) of each flock in 30 bins of distance up to `within`, over the frames of the `stretch`."""
    import pandas as pd

    check_number("within", 1 if within is None else within, 1e-18, 1e18)
    indices, rows, bins = _stretch(run, **stretch), [], 30
    for flock, name in enumerate(run.roster.flocks):
        glances = _motions(run, indices[:: len(indices) // 10 + 1], flock)
        some = np.concatenate([_fluctuations(*one)[0] for one in glances])
        reach, sums = within or (2.5 * np.median(some[some > 0]) if some.any() else 1.0), np.zeros((3, bins))
        for distance, product in (_fluctuations(*one) for one in _motions(run, indices, flock)):
            place = np.minimum(distance / reach * bins, bins).astype(int)
            sums += [np.bincount(place, weight, bins)[:bins] for weight in (None, distance, product)]
        rows += [(name, far / count, alike / count, int(count)) for count, far, alike in sums.T if count]
    return pd.DataFrame(rows, columns=["flock", "distance", "correlation", "pairs"])
