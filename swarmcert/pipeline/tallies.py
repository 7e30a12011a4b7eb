"""A frame's rows in the tables of incidents, and its counts in `measures.csv`."""

from __future__ import annotations

import math
from bisect import bisect_right
from itertools import accumulate
from typing import Any

import numpy as np

from swarmcert.certification import Certificate, Verdict
from swarmcert.core.arrays import Array
from swarmcert.core.frames import Capture, Frame
from swarmcert.games import Roster
from swarmcert.measures.neighbours import build_tree, nearest
from swarmcert.runs import layout
from swarmcert.runs.writer import Rows
from swarmcert.simulation.incidents import Hit, SimulatedFrame

_VERDICT_COLUMNS = {verdict.name.lower(): int(verdict) for verdict in Verdict}


class Tallies:
    """`separated` says that collisions are sought."""

    def __init__(self, roster: Roster, *, separated: bool) -> None:
        self._roster, self._separated = roster, separated
        self._flock_ends = list(accumulate(roster.flock_sizes))
        self.members = [roster.members(flock) for flock in range(len(roster.flocks))]

    def incidents(self, index: int, frame: Frame) -> Rows:
        rows = {layout.CAPTURES: [self._named(index, capture) for capture in frame.captures]}
        if isinstance(frame, SimulatedFrame):
            if self._roster.obstacles and self._roster.agent_ids is None:  # Nobody looks in a recording.
                rows[layout.HITS] = [self._named(index, hit) for hit in frame.hits]
            if self._separated:
                rows[layout.COLLISIONS] = [{**one._asdict(), "frame": index} for one in frame.collisions]
        return rows

    def _named(self, index: int, incident: Capture | Hit) -> dict[str, Any]:
        roster, agent, pursuer = self._roster, incident.agent, incident.pursuer
        return {
            **incident._asdict(),
            "frame": index,
            "flock": roster.flocks[bisect_right(self._flock_ends, agent)] if agent >= 0 else "",
            "pursuer": roster.pursuers[pursuer] if pursuer >= 0 else "",
        }

    def counts(self, frame: Frame, certificate: Certificate) -> list[dict[str, Any]]:
        """A row for each flock."""
        rows, gaps = [], _gaps(frame) if self._separated else None
        for name, members in zip(self._roster.flocks, self.members, strict=True):
            removed = int(np.count_nonzero(frame.removed[members]))
            counts = np.bincount(certificate.verdict[members], minlength=len(Verdict)).tolist()
            counts[Verdict.UNSAFE] -= removed
            row = {column: counts[code] for column, code in _VERDICT_COLUMNS.items()}
            row.update(time=float(frame.time), flock=name, removed=removed)
            if certificate.time_to_act is not None:
                row |= self._urgency(
                    certificate.time_to_act[members][certificate.verdict[members] == Verdict.SAFE]
                )
            if gaps is not None:
                row["least_separation"] = float(np.fmin.reduce(gaps[members], initial=math.nan))
            if isinstance(frame, SimulatedFrame):
                row |= _flag_counts(frame, members)
            rows.append(row)
        return rows

    def _urgency(self, times: Array) -> dict[str, Any]:
        pressed = times[times < (self._roster.horizon or 0.0)]
        return {
            "pressed": len(pressed),
            "least_time_to_act": float(np.fmin.reduce(times, initial=math.nan)),
            "median_time_to_act": float(np.median(pressed)) if len(pressed) else math.nan,
        }


def _gaps(frame: Frame) -> Array:
    """Each agent's distance to the nearest of any flock."""
    present, gaps = (
        np.flatnonzero(np.isfinite(frame.position.sum(axis=1))),
        np.full(len(frame.removed), math.nan),
    )
    if len(present) > 1:
        tree = build_tree(frame.position[present])
        offsets = tree.points[:, nearest(tree, 1)[0][:, 0]] - tree.points[:, : len(present)]
        gaps[present[tree.order]] = np.linalg.norm(offsets, axis=0)
    return gaps


def _flag_counts(frame: SimulatedFrame, members: slice) -> dict[str, int]:
    flags = {"arrived": frame.arrived, "interventions": frame.intervened}
    if frame.guaranteed is not None:
        flags["unguaranteed"] = ~(frame.guaranteed | frame.removed)
    return {name: int(np.count_nonzero(flag[members])) for name, flag in flags.items() if flag is not None}
