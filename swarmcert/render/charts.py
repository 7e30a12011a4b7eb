"""Numbers over time, reduced to lines in a unit square that both the animation and the report draw."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from swarmcert.certification import Verdict
from swarmcert.core.arrays import Array
from swarmcert.render import theme
from swarmcert.render.scenes import nearest_index
from swarmcert.render.time_series import MEASURE_TITLES, TOPOLOGY_TITLES, TimeSeries
from swarmcert.runs import claim, layout

if TYPE_CHECKING:
    from swarmcert.runs import Run

BINS = 600
GAP = (math.nan, math.nan)

_SAFE, _UNDETERMINED = theme.VERDICTS[Verdict.SAFE], theme.VERDICTS[Verdict.UNDETERMINED]
_EXTRA_CHARTS = {
    "time_to_act": (
        "Time to act, s",
        False,
        [("median_time_to_act", "median", _SAFE), ("least_time_to_act", "least", theme.HIT)],
    ),
    "shield": (
        "Shield",
        True,
        [("interventions", "steered", _SAFE), ("unguaranteed", "not guaranteed", _UNDETERMINED)],
    ),
    "separation": ("Separation", False, [("least_separation", "least", theme.SETS["flock"])]),
    "arrived": ("At their goals", True, [("arrived", "agents", theme.SETS["flock"])]),
}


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


def round_length(most: float) -> float:
    """The greatest of 1, 2 or 5 times a power of ten that does not exceed `most`."""
    decade = 10.0 ** math.floor(math.log10(most))
    return decade * max(digit for digit in (1, 2, 5) if digit == 1 or digit * decade <= most)


def round_ticks(low: float, high: float, most: int, least_step: float = 0.0) -> Array:
    """Round numbers that span `low` to `high`, in about `most` steps or fewer."""
    step = max(1 / round_length(most / (high - low) * (1 + 1e-9)), least_step)
    return step * np.arange(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)


def time_ticks(start: float, end: float, most: int) -> list[tuple[float, str]]:
    """Places from 0 to 1, and labels."""
    if end == start:
        return [(0.0, f"{start:.10g}")]
    ticks = round_ticks(start, end, most)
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
    bracket: bool = False
    """The two series bound one quantity, so the band between them is shaded."""

    def _shown(self, series: Series) -> tuple[Array, Array]:
        inside = (series.times >= self.start) & (series.times <= self.end)
        values = series.values[inside].astype(float)
        return keep_extremes(series.times[inside], np.where(np.isfinite(values), values, np.nan))

    @cached_property
    def _ticks(self) -> Array:
        values = np.concatenate([[0.0], *(self._shown(series)[1] for series in self.series)])
        low, high = np.nanmin(values), np.nanmax(values)
        return round_ticks(low, high if high > low else low + 1, 7 if self.bracket else 3, float(self.counts))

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

    def band(self) -> Array:
        """Closed polygons between a bracket's lines, wherever both are known, separated by NaN."""
        if not self.bracket:
            return np.empty((0, 2))
        upper, lower = (self.line(series) for series in self.series)
        known = np.flatnonzero(np.isfinite(upper[:, 1] + lower[:, 1]))
        stretches = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
        return np.vstack(
            [np.vstack([upper[rows], lower[rows[::-1]], upper[rows[:1]], GAP]) for rows in stretches]
        )


def verdict_series(series: TimeSeries) -> dict[Verdict, Series]:
    return {
        verdict: Series(verdict.name, colour, series.times, series.verdicts[verdict])
        for verdict, colour in theme.VERDICTS.items()
    }


def has_bounds(run: Run) -> bool:
    tightened = run.summary["settings"].get("certify", {}).get("tighten", False)
    return bool(tightened and run.roster.pursuers and run.roster.agent_count)


def bound_series(run: Run) -> tuple[Series, ...]:
    """The bracket on the joint value: of the one evader, or of whichever agent has the least."""
    bounds = np.empty((2, len(run)))
    for index in range(len(run)):
        upper, lower = run.row("value", index), run.row("bound", index)
        # The others' proofs say nothing of a threatened agent that has none.
        unproved = (np.isfinite(upper) & np.isnan(lower)).any()
        bounds[:, index] = np.fmin.reduce(upper), math.nan if unproved else np.fmin.reduce(lower)
    return (
        Series("upper (pairwise)", theme.DANGER, run.times, bounds[0]),
        Series("lower (escape)", theme.VERDICTS[Verdict.SAFE], run.times, bounds[1]),
    )


def _plan_charts(run: Run, start: float, end: float) -> Iterator[tuple[str, Chart]]:
    """Of a checked plan: the proved extreme of each quantity in each short time, beside its limit."""
    with layout.reading(path := run.path / claim.EXTREMES):
        table = np.genfromtxt(path, delimiter=",", names=True, ndmin=1)
    for name, limit in run.summary["plan"]["limits"].items():
        key, words = (
            ("separation", ("least", "required")) if name == "distance" else (name, ("most", "limit"))
        )
        lines = [Series(words[0], theme.SETS["flock"], table["time"], table[name])]
        if limit is not None:
            lines.append(Series(words[1], theme.DANGER, table["time"], np.full(len(table), limit)))
        yield (
            key if name == "distance" else f"plan {key}",
            Chart(key.replace("_", " ").capitalize(), tuple(lines), start, end, counts=False),
        )


def charts_of(run: Run, series: TimeSeries, start: float, end: float) -> dict[str, Chart]:
    charts = {}
    if has_bounds(run):
        charts["bounds"] = Chart("Joint value", bound_series(run), start, end, counts=False, bracket=True)
    for name, title in MEASURE_TITLES.items():
        mean = Series("mean", theme.SETS["flock"], series.times, series.measures[name])
        charts[name] = Chart(title, (mean,), start, end, counts=False)
    verdicts = verdict_series(series)
    charts["verdicts"] = Chart("Not SAFE", tuple(verdicts[kind] for kind in theme.AT_RISK), start, end)
    charts["safe"] = Chart("SAFE", (verdicts[Verdict.SAFE],), start, end)
    # Without a pursuer there is no danger set, and the safe set is the flock.
    sets = ["danger", "flock", "safe"] if run.roster.pursuers else ["flock"]
    if np.isfinite(series.topology["volume", "components"]).any():
        sets.append("volume")
        cavities = Series("volume", theme.SETS["volume"], series.times, series.topology["volume", "cavities"])
        charts["cavities"] = Chart("Cavities β₂", (cavities,), start, end)
    for number, title in TOPOLOGY_TITLES.items():
        lines = (Series(name, theme.SETS[name], series.times, series.topology[name, number]) for name in sets)
        charts[number] = Chart(title, tuple(lines), start, end)
    for name, (title, counts, columns) in _EXTRA_CHARTS.items():
        found = [
            Series(label, colour, series.times, series.extras[column])
            for column, label, colour in columns
            if column in series.extras
        ]
        if found and name == "separation" and (required := run.summary["settings"].get("separation")):
            found.append(Series("required", theme.DANGER, series.times, np.full(len(run), np.min(required))))
        if found:
            charts[name] = Chart(title, tuple(found), start, end, counts=counts)
    return charts | dict(_plan_charts(run, start, end) if "plan" in run.summary else ())
