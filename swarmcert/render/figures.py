"""A run's figures for print. Each is a Matplotlib `Figure`, to change further or to save."""

from collections import defaultdict

import numpy as np
from matplotlib import colormaps, patches, ticker
from matplotlib.figure import Figure

from swarmcert import topology
from swarmcert.certification import Verdict
from swarmcert.core.errors import InputError
from swarmcert.render.captions import Story
from swarmcert.render.charts import charts_of, keep_extremes
from swarmcert.render.printing import sheet
from swarmcert.render.report.findings import TITLES
from swarmcert.render.scenes import nearest_index
from swarmcert.render.survey import FEW
from swarmcert.render.time_series import TimeSeries
from swarmcert.runs import Run
from swarmcert.topology.ground.footage import check_number

# The film's pale hues are for a dark ground.
_INKS = {"SAFE": "#56B4E9", "UNDETERMINED": "#E6B000", "UNSAFE": "#C43C00", "agents": "#333333"}
_INKS |= {"danger": "#CC79A7", "safe": "#56B4E9", "volume": "#009E73", "flock": "#333333", "pursuers": "k"}


def figure(run: Run, kind: str, *, time: float | None = None, length_unit: str | None = None) -> Figure:
    """One `kind` of figure: "counts", "snapshot", "lineage", "crocker" or "correlation".

    `time` is the snapshot's, by default when most agents are at risk. `length_unit` replaces the run's.
    """
    kinds = {"counts": _counts, "lineage": _lineage, "crocker": _crocker, "correlation": _correlation}
    if not isinstance(run, Run) or not len(run.times) or not run.roster.agent_count:
        raise InputError(f"cannot draw {run!r:.200}; give a run with frames and agents, from `open_run`")
    unit = length_unit or run.summary["settings"].get("render", {}).get("length_unit", "units")
    if kind == "snapshot":
        return _snapshot(run, unit, time)
    if kind not in kinds:
        raise InputError(f"a run has no figure {kind!r}; use snapshot, {', '.join(kinds)}")
    drawn = kinds[kind](run, unit)
    drawn.axes[0].locator_params("x", nbins=5)
    return drawn


def _counts(run: Run, unit: str) -> Figure:
    story, events = Story(run), defaultdict(list)
    for event in (*story.events, *story.mishap_events):
        events[event.title].append((event.time, event.duration))
    charts = charts_of(run, TimeSeries(run), *run.times[[0, -1]])
    shown = {"verdicts": "Agents"} if run.roster.has_threats else {}
    shown |= {"components": TITLES[0], "holes": "Holes β₁"}
    heights = [0.12 * max(len(events), 2), *[0.75] * len(shown)]
    with sheet(len(heights), sum(heights) + 0.3 * len(heights), sharex=True, height_ratios=heights) as drawn:
        figure, (log, *panels) = drawn
        for row, spans in enumerate(events.values()):
            log.broken_barh(spans, (row - 0.2, 0.4), color="#BBBBBB")
            log.plot(np.array(spans)[:, 0], [row] * len(spans), "k|", markersize=5)
        names = list(events) or ["No event"]
        log.set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.5, -0.5))
        for axes, (name, title) in zip(panels, shown.items(), strict=True):
            for number, line in enumerate(charts[name].series):
                # Counts often coincide, so each line is thinner than the one under it.
                style = {"color": _INKS[line.label], "lw": 0.2 + 0.6 * (len(charts[name].series) - number)}
                axes.step(*keep_extremes(line.times, line.values), where="mid", label=line.label, **style)
            axes.set(ylabel=title, xlabel="Time (s)" * (axes is panels[-1]))
            axes.update_datalim([(run.times[0], 0), (run.times[0], 1.2)])
            axes.yaxis.set_major_locator(ticker.MaxNLocator(4, integer=True))
            if len(axes.lines) > 1 and axes is not panels[-1]:
                axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0, borderpad=0)
    return figure


def _snapshot(run: Run, unit: str, time: float | None) -> Figure:
    if time is None:
        counts = TimeSeries(run).verdicts
        risk = np.nan_to_num(counts[Verdict.UNSAFE] + counts[Verdict.UNDETERMINED] / 2)
        time = run.times[risk.argmax() if risk.any() and run.roster.has_threats else len(run) // 2]
    slack = np.ptp(run.times) / len(run) / 2 + 1e-9
    check_number("time", time, run.times[0] - slack, run.times[-1] + slack)
    frame, roster = run.frame(index := nearest_index(run.times, time)), run.roster
    order = Verdict.SAFE, Verdict.UNDETERMINED, Verdict.UNSAFE
    cast = {each.name: frame.poses()[run.verdicts(index) == each.value] for each in order}
    cast = cast if roster.has_threats else {"agents": frame.poses()}
    with sheet(1, 3.3) as (figure, (axes,)):
        for name, poses in (cast | ({"pursuers": frame.pursuer_poses()} if roster.pursuers else {})).items():
            x, y, _, heading = poses[np.isfinite(poses[:, 0])].T
            marker, size = "D" if name == "pursuers" else "o", np.clip(3000 / (len(x) or 1), 0.4, 12)
            axes.scatter(x, y, size, _INKS[name], marker=marker, lw=0, rasterized=len(x) > 10_000)
            axes.scatter([], [], 16, _INKS[name], marker=marker, label=f"{name} ({len(x):,})")
            if roster.agent_count <= FEW or name == "pursuers":
                style = {"color": _INKS[name], "scale": 7, "scale_units": "inches", "width": 0.004}
                axes.quiver(x, y, np.cos(heading), np.sin(heading), headwidth=4, **style)
        for place, game in zip(frame.pursuer_position, roster.games[0], strict=True):
            axes.add_patch(patches.Circle(place[:2], game.capture_radius, fill=False, linewidth=0.5))
        axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})", title=f"From above, at {frame.time:.10g} s")
        axes.set(aspect="equal", adjustable="datalim", xmargin=0.08, ymargin=0.08)
        axes.locator_params(nbins=5)
        figure.legend(loc="outside lower center", ncols=2)
    return figure


def _lineage(run: Run, unit: str) -> Figure:
    """A band for each part of a flock, as thick as its share, from the change that made it to the next."""
    flocks = [run.roster.flocks[index] for index in np.argsort(np.negative(run.roster.flock_sizes))[:6]]
    with sheet(len(flocks), 0.6 + 1.3 * len(flocks), sharex=True) as (figure, panels):
        for axes, flock in zip(panels, flocks, strict=True):
            nodes = run.lineage.nodes(data=True)
            parts = {node: part for node, part in nodes if (part["flock"], part["set"]) == (flock, "flock")}
            lanes, busy_until = {}, np.full(len(parts), -np.inf)
            for node, part in sorted(parts.items(), key=lambda item: (item[1]["start"], -item[1]["share"])):
                start, end, share = part["start"], part.get("end", run.times[-1]), part["share"]
                lane = lanes[node] = np.argmax(busy_until <= start)
                busy_until[lane] = end
                band = axes.barh(lane, end - start, 0.08 + 0.7 * share, start, color="#8CBFE0")
                if end - start > np.ptp(run.times) / 8:
                    axes.bar_label(band, [f"{share:.0%}"], label_type="center")
            for parent, child, time in run.lineage.subgraph(parts).edges(data="time"):
                axes.plot([time, time], [lanes[parent], lanes[child]], "k.-", linewidth=0.6, markersize=3)
            axes.set(yticks=[], ylim=(max(lanes.values(), default=0) + 0.6, -0.6), title=f"Parts of {flock}")
        panels[-1].set_xlabel("Time (s)")
    return figure


def _crocker(run: Run, unit: str) -> Figure:
    found = topology.crocker(run, frames=96)
    style = {"cmap": colormaps["YlGnBu"].resampled(6).with_extremes(bad="0.7"), "vmin": -0.5, "vmax": 5.5}
    with sheet(len(found.betti), 0.5 + 1.15 * len(found.betti), sharex=True) as (figure, panels):
        for axes, title, counts in zip(panels, TITLES, found.betti, strict=False):
            known = np.ma.masked_where(found.radii < found.error[:, None], counts).T
            mesh = axes.pcolormesh(found.times, found.radii, known, rasterized=True, **style)
            axes.set(title=title, ylabel=f"Radius ({unit})", xlabel="Time (s)" * (axes is panels[-1]))
        label = "Count" + " (grey: finer than the sample)" * bool(found.error.any())
        figure.colorbar(mesh, ax=panels, label=label, aspect=30).set_ticks(range(6), labels=[*"01234", "5+"])
    return figure


def _correlation(run: Run, unit: str) -> Figure:
    flocks = dict(iter(run.correlation(every=len(run) // 300 + 1).groupby("flock", sort=False)))
    with sheet(1, 2.3) as (figure, (axes,)):
        lines = [axes.plot(rows["distance"], rows["correlation"], ".-", ms=4)[0] for rows in flocks.values()]
        axes.legend(lines, flocks).set_visible(len(lines) > 1)
        axes.axhline(0, color="#999999", linewidth=0.6)
        axes.set(xlabel=f"Distance r ({unit})", ylabel="Velocity correlation C(r)", xlim=(0, None))
    return figure
