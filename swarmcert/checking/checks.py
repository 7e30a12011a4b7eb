"""`check`, and what it returns."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from swarmcert.checking.folder import write_run
from swarmcert.config.overrides import Overrides
from swarmcert.core.errors import InputError
from swarmcert.core.progress import Progress, silent
from swarmcert.core.wording import by, counted
from swarmcert.plans.curves import Move
from swarmcert.plans.proving import Findings, Rules, prove
from swarmcert.plans.repairing import mend
from swarmcert.plans.samples import PLAIN_TABLE
from swarmcert.plans.sources import opened
from swarmcert.runs import Run
from swarmcert.tracks import TrackOptions
from swarmcert.vehicles import PointMass


class Check:
    """What was proved of a plan. In its tables drones go by their names, and a place is that of `agent`."""

    def __init__(self, given: Any, options: TrackOptions, rules: Rules, write: Any = None) -> None:
        with opened(given, options) as source:
            plan = source.read()
        found = prove(plan, rules)
        self._given, self._options, self._rules, self._found = given, options, rules, found
        self.agents, self.warnings = list(plan.names), plan.warnings
        self.ok = not found.faults
        """Whether every rule is proved to hold at every instant."""
        self.conflicts = self._named(found.conflicts)
        """Each time that two drones are too near: agent, other, time, distance, x, y, z, start, end."""
        self.breaches = self._named(found.breaches)
        """Each drone's worst fault of each kind: agent, kind, limit, time, value, x, y, z, start, end."""
        self.closest = self._named(found.closest).iloc[0] if len(found.closest) else None
        """The closest approach of any pair: agent, other, time, distance, x, y, z."""
        self.extremes = found.extremes
        """The least distance, and the greatest speed, acceleration and jerk, in each short time."""
        extent = f"{counted(len(plan.names), 'drone')}, from {plan.span[0]:g} s to {plan.span[1]:g} s"
        self.understood = [*plan.understood, extent, _rules_in_words(rules)]
        self.moved: pd.DataFrame | None = None
        """After a repair, how far each drone was moved at most, and between which times."""
        self.run: Run | None = write and write(self, plan, rules, found)
        """The run folder, if one was asked for."""

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        names = np.array(self.agents, object)
        return table.assign(**{name: names[table[name]] for name in ("agent", "other") if name in table})

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        faults = f"{counted(len(self.conflicts), 'conflict')}, {counted(len(self.breaches), 'other fault')}"
        verdict = "passes at every instant" if self.ok else f"FAILS: {faults}"
        if (near := self.closest) is None:
            return f"The plan {verdict}. It has only one drone."
        pair = f"{near.agent} and {near.other}"
        return f"The plan {verdict}. Closest approach: {near.distance:.4g}, of {pair} at {near.time:.2f} s."

    __repr__ = __str__

    def repair(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Check:
        """Write the plan to `folder`, under the same names, and moved as little as will make it pass.

        Returns the check of the written files. If that is not `ok`, it lists what could not be mended.
        `overwrite` lets it replace an earlier repair, but never the plan itself.
        """
        with opened(self._given, self._options) as source:
            plan = source.read()

            def written(moves: Mapping[int, Move], place: Any) -> Check:
                copies = source.write(changed := plan.rewrite(moves), Path(place).expanduser(), overwrite)
                again = Check(*copies, self._rules)
                if len(again.agents) != len(self.agents):
                    raise InputError(f"{place} does not read back as the same drones; choose an empty folder")
                if PLAIN_TABLE in changed:
                    again.warnings.append(f"That format is not edited; {PLAIN_TABLE} has the positions alone")
                return again

            def attempt(moves: Mapping[int, Move]) -> Findings:
                with tempfile.TemporaryDirectory() as place:
                    return written(moves, place)._found

            result = written(moves := mend(plan, self._rules, self._found, attempt), folder)
        rows = []
        for drone, (offset, knots) in sorted(moves.items()):
            furthest = np.linalg.norm(offset(np.linspace(knots[:-1], knots[1:], 16).ravel()), axis=1).max()
            rows.append((self.agents[drone], furthest, knots[0], knots[-1]))
        result.moved = pd.DataFrame(rows, columns=["agent", "distance", "start", "end"])
        return result


def _rules_in_words(rules: Rules) -> str:
    limits = "the vehicle's limits" if rules.vehicle else "no limits on motion"
    around = counted(len(rules.obstacles), "obstacle") + " and the floor" * (rules.floor is not None)
    errors = f"a position error of {rules.body[1]:g} and a clock error of {rules.clock_error:g} s"
    return f"Checked: a separation of {by(rules.separation)}, {limits}, {around}; within {errors}"


def check(
    plan: Any,
    separation: float | tuple[float, float],
    *,
    vehicle: PointMass | None = None,
    obstacles: Any = (),
    floor: float | None = None,
    clock_error: float = 0.0,
    out: str | os.PathLike[str] | None = None,
    set: Overrides | None = None,
    render: bool = True,
    overwrite: bool = False,
    progress: Progress = silent,
    **track_options: Any,
) -> Check:
    """Prove that a plan keeps its drones apart, clear of obstacles and within their limits, at every instant.

    Args:
        plan: Crazyswarm's polynomial files or their folder, a Skybrush show, a zip archive, or any tracks.
        separation: the distance to keep between two drones, or two distances: across, and up and down.
        vehicle: the drones' limits, their `radius`, and the `position_error` within which they track it.
        obstacles: shapes to stay out of, and fences to stay within.
        floor: a height that the plan may touch, but not go below.
        clock_error: the most, in seconds, by which any drone is ahead of the plan or behind it.
        out: where to write a run folder. By default nothing is written.
        set: changes to how that run is drawn, such as `{"render.scenery": "night"}`.
        render: whether to draw its animation and report.
        overwrite: whether to replace a run that is already there.
        track_options: how to read tracks, such as `frame_rate=4` for an array.
    """
    around = {"obstacles": () if obstacles is None else obstacles, "floor": floor}
    rules = Rules(separation=separation, vehicle=vehicle, clock_error=clock_error, **around)
    how: dict[str, Any] = {"overwrite": overwrite, "progress": progress, "set": set, "render": render}
    write = None if out is None else partial(write_run, folder=Path(out).expanduser(), **how)
    return Check(plan, TrackOptions(**track_options), rules, write)
