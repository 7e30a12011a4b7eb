"""Numbers over time, reduced to lines in a unit square that both the animation and the report draw."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import MaxNLocator

from swarmcert.arrays import Array
from swarmcert.certification import Verdict
from swarmcert.render import theme
from swarmcert.render.scenes import nearest_index

if TYPE_CHECKING:
    from swarmcert.io import Run

BINS = 600
TOPOLOGY_TITLES = {"components": "Components β₀", "holes": "Holes β₁", "euler": "Euler number χ"}


@dataclass(frozen=True)
class Series:
    label: str
    colour: theme.Colour
    times: Array
    values: Array

    def reading(self, time: float) -> str:
        value = self.values[nearest_index(self.times, time)] if len(self.times) else math.nan
        if math.isfinite(value):
            return theme.plain_number(value).replace("-", "−")
        return "∞" if value > 0 else "–"


def keep_extremes(times: Array, values: Array, bins: int = BINS) -> tuple[Array, Array]:
    """At most 2 × `bins` points that keep each bin's least and greatest value, so no spike is lost."""
    if len(times) <= 2 * bins:
        return times, values
    starts = np.linspace(0, len(times), bins, endpoint=False).astype(int)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return np.repeat(times[starts], 2), extremes.ravel()


def time_ticks(start: float, end: float, most: int) -> list[tuple[float, str]]:
    """Places from 0 to 1, and labels."""
    if end == start:
        return [(0.0, f"{start:.10g}")]
    ticks = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(start, end)
    places = (ticks - start) / (end - start)
    return [(place, f"{tick:.10g}") for place, tick in zip(places, ticks, strict=True) if 0 <= place < 1.001]


@dataclass(frozen=True)
class Chart:
    title: str
    series: tuple[Series, ...]
    start: float
    end: float
    counts: bool = True
    """Whole numbers, drawn as steps."""

    def _shown(self, series: Series) -> tuple[Array, Array]:
        inside = (series.times >= self.start) & (series.times <= self.end)
        values = series.values[inside].astype(float)
        return keep_extremes(series.times[inside], np.where(np.isfinite(values), values, np.nan))

    @cached_property
    def _ticks(self) -> Array:
        values = np.concatenate([[0.0], *(self._shown(series)[1] for series in self.series)])
        low, high = np.nanmin(values), np.nanmax(values)
        locator = MaxNLocator(4, integer=self.counts, steps=[1, 2, 5, 10])
        return np.asarray(locator.tick_values(low, high if high > low else low + 1))

    def across(self, time: float | Array) -> float | Array:
        return (time - self.start) / (self.end - self.start or 1.0)

    def down(self, value: float | Array) -> float | Array:
        return (self._ticks[-1] - value) / (self._ticks[-1] - self._ticks[0])

    def value_ticks(self) -> list[tuple[float, str]]:
        return [(float(self.down(tick)), theme.plain_number(tick).replace("-", "−")) for tick in self._ticks]

    def line(self, series: Series) -> Array:
        """Rows of (across, down), with NaN at gaps."""
        times, values = self._shown(series)
        if len(times) == 1:
            return np.column_stack([[0.0, 1.0], self.down(np.repeat(values, 2))])
        if self.counts and len(times):
            changes = np.flatnonzero(values[1:] != values[:-1])
            edges = np.concatenate([times[:1], (times[changes] + times[changes + 1]) / 2, times[-1:]])
            times, values = np.repeat(edges, 2)[1:-1], np.repeat(values[np.append(changes, -1)], 2)
        return np.column_stack([self.across(times), self.down(values)])


def topology_series(run: Run, number: str) -> tuple[Series, ...]:
    """One line for each kind of set, summed over flocks."""
    table, found = run.topology, []
    for name, colour in theme.SETS.items():
        # Without a pursuer there is no danger set, and the safe set is the flock.
        if name == "flock" or run.roster.pursuers:
            totals = table[table["set"] == name].groupby("time")[number].sum(min_count=1)
            found.append(Series(name, colour, totals.index.to_numpy(float), totals.to_numpy(float)))
    return tuple(found)


def verdict_series(run: Run) -> dict[Verdict, Series]:
    """Agents with each verdict, leaving out those that a capture has removed."""
    totals = run.measures.groupby("time")[[verdict.name.lower() for verdict in Verdict]].sum()
    return {
        verdict: Series(
            verdict.name, colour, totals.index.to_numpy(float), totals[verdict.name.lower()].to_numpy(float)
        )
        for verdict, colour in theme.VERDICTS.items()
    }


def has_bounds(run: Run) -> bool:
    tightened = run.summary["settings"].get("certify", {}).get("tighten", False)
    return bool(tightened and run.roster.pursuers and run.roster.agent_count)


def bound_series(run: Run) -> tuple[Series, ...]:
    """The bracket on the joint value: of the one evader, or of whichever agent has the least."""
    lines = (
        ("upper", "value", theme.DANGER),
        ("lower", "bound", theme.VERDICTS[Verdict.SAFE]),
    )
    return tuple(
        Series(
            label, colour, run.times, np.array([np.fmin.reduce(run.row(name, i)) for i in range(len(run))])
        )
        for label, name, colour in lines
    )


def charts_of(run: Run, start: float, end: float) -> dict[str, Chart]:
    charts = {}
    if has_bounds(run):
        charts["bounds"] = Chart("Joint value", bound_series(run), start, end, counts=False)
    verdicts = verdict_series(run)
    at_risk = verdicts[Verdict.UNDETERMINED], verdicts[Verdict.UNSAFE]
    charts["verdicts"] = Chart("Not SAFE", at_risk, start, end)
    charts["safe"] = Chart("SAFE", (verdicts[Verdict.SAFE],), start, end)
    for number, title in TOPOLOGY_TITLES.items():
        charts[number] = Chart(title, topology_series(run, number), start, end)
    return charts
