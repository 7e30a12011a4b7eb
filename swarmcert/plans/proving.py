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
from swarmcert.plans.curves import LARGEST, Plan
from swarmcert.plans.limits import BREACH, LIMITS, measure_clearance, measure_motion
from swarmcert.plans.separation import TICK, Spacing, approaches
from swarmcert.proofs.obstacles import obstacle_field
from swarmcert.vehicles import PointMass
from swarmcert.vehicles.bodies import pair_axes, separation_of

MOST_CONFLICTS = 1_000_000
_PLOTTED_WINDOWS, _CHEAP_DRONE_WINDOWS, _KNOTS_PER_WINDOW = 300, 100_000, 4
_APPROACH = ["agent", "other", "time", "distance", "start", "end"]


class Rules(Settings):
    """As `check` describes them. They are also the keys of a rules file."""

    separation: Annotated[tuple[float, float], BeforeValidator(separation_of)]
    vehicle: PointMass | None = None
    obstacles: Obstacles = ()
    floor: float | None = None
    clock_error: float = Field(default=0.0, ge=0, le=LARGEST)

    @property
    def body(self) -> tuple[float, float]:
        """A drone's radius, and its position error."""
        return (self.vehicle.radius, self.vehicle.position_error) if self.vehicle else (0.0, 0.0)

    @property
    def spacing(self) -> Spacing:
        across, upward = map(float, pair_axes(*self.separation, 2 * self.body[0], 0.0))
        return Spacing(across, across / upward, 2.0 * self.body[1], 2.0 * self.clock_error)

    @property
    def limits(self) -> Array:
        """Of each of `LIMITS`. Where one is 0, the rounding in a file must not break it."""
        if not (drive := self.vehicle and self.vehicle.drive_for("a check")):
            return np.full(len(LIMITS), math.inf)
        given = [getattr(drive, name) or 1e-3 for name in LIMITS[:4]]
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
    table[["time", "start", "end"]] = table[["time", "start", "end"]].clip(*plan.span)
    table[["x", "y", "z"]] = plan.at(table.agent, table.time)
    columns = [*table.columns.drop(["start", "end"]), "start", "end"]
    return table[columns].sort_values("time", kind="stable", ignore_index=True)


def _breaches(plan: Plan, rules: Rules, edges: Array, rounding: float) -> tuple[pd.DataFrame, Array]:
    """The table, and the peak of each of `LIMITS` in each window."""
    kinds, grain = np.array([*LIMITS, "obstacle", "floor"]), 1e-4 * min(rules.separation)
    found = np.full(
        (len(plan.names), len(kinds)), np.array((math.nan, -math.inf, math.inf, -math.inf), BREACH)
    )
    peaks, span = np.zeros((len(edges) - 1, len(LIMITS))), (edges[0], edges[-1])
    measure_motion(plan.curves, span, plan.corner, rules.limits * (1 + 1e-9), peaks, found)
    ground = () if rules.floor is None else (Obstacle(shape="ground", height=rules.floor - 10 * grain),)
    for column, solids, (radius, error) in (-2, rules.obstacles, rules.body), (-1, ground, (0.0, 0.0)):
        if solids:
            field = obstacle_field(solids)
            measure_clearance(
                plan.curves, field, radius + rounding + field.rounding, error, grain, found[:, column]
            )
    agent, kind = np.nonzero(found["start"] < math.inf)
    table = pd.DataFrame(
        {"agent": agent, "kind": kinds[kind], "limit": np.append(rules.limits, [0, 0])[kind]}
    )
    return _placed(table.join(pd.DataFrame(found[agent, kind])), plan), peaks


def prove(plan: Plan, rules: Rules) -> Findings:
    (begin, end), points = plan.span, plan.curves.points
    # Enough windows for a smooth plot, but for a large fleet only one a second, or one for every few knots.
    plotted = min(_PLOTTED_WINDOWS, max(_CHEAP_DRONE_WINDOWS // len(plan.names), math.ceil(end - begin), 1))
    count = max(plotted, len(plan.curves.times) // len(plan.names) // _KNOTS_PER_WINDOW)
    edges = np.unique(np.linspace(begin, end if end > begin else begin + 1, count + 1))
    rounding = 1e-12 * max(-points.min(), points.max(), rules.spacing.required)
    spacing = rules.spacing._replace(required=rules.spacing.required + rounding)
    closest, batches, held = [], [], 0
    # The outer windows take in the waiting before the plan and after it.
    for found in approaches(plan.curves, np.r_[begin - 1e-6, edges[1:-1], edges[-1] + 1e-6], spacing):
        closest.append(found[0].copy())
        batches.append(found[1:])
        if (held := held + len(found)) > MOST_CONFLICTS:
            batches, held = [_merged(batches)], 0
    nearest, (breaches, peaks) = (
        pd.DataFrame(closest, columns=_APPROACH),
        _breaches(plan, rules, edges, rounding),
    )
    extremes = {"time": (edges[1:] + edges[:-1]) / 2, "distance": nearest.distance}
    return Findings(
        _placed(pd.DataFrame(_merged(batches), columns=_APPROACH), plan),
        breaches,
        _placed(nearest.dropna().nsmallest(1, "distance"), plan).drop(columns=["start", "end"]),
        pd.DataFrame(extremes | dict(zip(LIMITS, peaks.T, strict=True))),
    )
