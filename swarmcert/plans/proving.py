"""The rules that a plan must keep, and the tables of where it does not."""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.settings import Settings
from swarmcert.core.wording import option
from swarmcert.games.obstacles import Obstacle, Obstacles
from swarmcert.plans import limits
from swarmcert.plans.curves import LARGEST, Plan
from swarmcert.plans.separation import TICK, Spacing, approaches
from swarmcert.proofs.obstacles import obstacle_field
from swarmcert.vehicles import PointMass
from swarmcert.vehicles.bodies import pair_axes, separation_of

MOST_CONFLICTS = 1_000_000
_FEWEST_WINDOWS = 600
_KNOTS_PER_WINDOW = 4
_APPROACH = ["agent", "other", "time", "distance", "start", "end"]


class Rules(Settings):
    """As `check` describes them. They are also the keys of a rules file."""

    separation: Annotated[tuple[float, float], BeforeValidator(separation_of)]
    vehicle: PointMass | None = None
    obstacles: Obstacles = ()
    floor: float | None = None
    clock_error: float = Field(default=0.0, ge=0, le=LARGEST)

    @property
    def extent(self) -> float:
        return self.vehicle.extent if self.vehicle else 0.0

    @property
    def spacing(self) -> Spacing:
        error = self.vehicle.position_error if self.vehicle else 0.0
        across, upward = map(float, pair_axes(*self.separation, 2 * (self.extent - error), 0.0))
        return Spacing(across, across / upward, 2.0 * error, 2.0 * self.clock_error)

    @property
    def limits(self) -> Array:
        """Of each of `LIMITS`. Where one is 0, the rounding in a file must not break it."""
        if not (drive := self.vehicle and self.vehicle.drive_for("a check")):
            return np.full(len(limits.LIMITS), math.inf)
        given = [getattr(drive, name) or 1e-3 for name in limits.LIMITS[:4]]
        return np.array([*given, drive.jerk or math.inf, drive.jerk or math.inf])


class Findings(NamedTuple):
    """Tables in which drones go by their numbers."""

    conflicts: pd.DataFrame
    breaches: pd.DataFrame
    closest: pd.DataFrame
    """One row, or none for a lone drone."""
    extremes: pd.DataFrame

    @property
    def faults(self) -> int:
        return len(self.conflicts) + len(self.breaches)


def _merged(batches: list[Array]) -> Array:
    """One row for each unbroken conflict of a pair, with its closest approach."""
    rows = pd.DataFrame(np.vstack(batches), columns=_APPROACH).sort_values(["agent", "other", "start"])
    apart = (rows[["agent", "other"]].diff() != 0).any(axis=1) | (rows.start > rows.end.shift() + 3 * TICK)
    spells = rows.groupby(apart.cumsum())
    if spells.ngroups > MOST_CONFLICTS:
        raise InputError(
            f"the plan fails, with over {MOST_CONFLICTS:,} conflicts, which is too many to list; check that "
            f"{option('separation')} is in the plan's units"
        )
    whole = {"start": spells.start.min().to_numpy(), "end": spells.end.max().to_numpy()}
    return rows.loc[spells.distance.idxmin()].assign(**whole).to_numpy()


def _placed(table: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """In order of time, and with the place of each row's agent."""
    table = table.astype(dict.fromkeys(table.columns.intersection(["agent", "other"]), int))
    table[["x", "y", "z"]] = plan.at(table.agent, table.time)
    columns = [*table.columns.drop(["start", "end"]), "start", "end"]
    return table[columns].sort_values("time", kind="stable", ignore_index=True)


def _breaches(plan: Plan, rules: Rules, edges: Array, rounding: float) -> tuple[pd.DataFrame, Array]:
    count, grain = len(plan.names), 1e-4 * min(rules.separation)
    motion = limits.no_breaches(count, len(limits.LIMITS))
    peaks, span = np.zeros((len(edges) - 1, len(limits.LIMITS))), (edges[0], edges[-1])
    limits.measure_motion(plan.curves, span, plan.corner, rules.limits * (1 + 1e-9), peaks, motion)
    solids = {"obstacle": (rules.obstacles, rules.extent + rounding)}
    if rules.floor is not None:
        solids["floor"] = (Obstacle(shape="ground", height=rules.floor - 10 * grain),), 0.0
    found = [motion]
    for obstacles, extent in solids.values():
        found.append(limits.no_breaches(count))
        if obstacles:
            field = obstacle_field(obstacles)
            limits.measure_clearance(plan.curves, field, extent + field.rounding, grain, found[-1])
    every, kinds = np.column_stack(found), np.array([*limits.LIMITS, *solids])
    agent, kind = np.nonzero(every["start"] < math.inf)
    table = {"agent": agent, "kind": kinds[kind], "limit": np.append(rules.limits, [0, 0])[kind]}
    return _placed(
        pd.DataFrame(table | {name: every[agent, kind][name] for name in every.dtype.names or ()}), plan
    ), peaks


def prove(plan: Plan, rules: Rules) -> Findings:
    (begin, end), points = plan.span, plan.curves.points
    windows = max(_FEWEST_WINDOWS, len(plan.curves.times) // len(plan.names) // _KNOTS_PER_WINDOW)
    edges = np.unique(np.linspace(begin, end if end > begin else begin + 1, windows + 1))
    rounding = 1e-12 * max(-points.min(), points.max(), rules.spacing.required)
    spacing = rules.spacing._replace(required=rules.spacing.required + rounding)
    closest, batches, held = np.empty((len(edges) - 1, len(_APPROACH))), [], 0
    for window, found in enumerate(approaches(plan.curves, edges, spacing)):
        closest[window], held = found[0], held + len(found)
        batches.append(found[1:])
        if held > MOST_CONFLICTS:
            batches, held = [_merged(batches)], 0
    nearest = pd.DataFrame(closest, columns=_APPROACH)
    breaches, peaks = _breaches(plan, rules, edges, rounding)
    extremes = {"time": (edges[1:] + edges[:-1]) / 2, "distance": nearest.distance}
    return Findings(
        _placed(pd.DataFrame(_merged(batches), columns=_APPROACH), plan),
        breaches,
        _placed(nearest.dropna().nsmallest(1, "distance"), plan).drop(columns=["start", "end"]),
        pd.DataFrame(extremes | dict(zip(limits.LIMITS, peaks.T, strict=True))),
    )
