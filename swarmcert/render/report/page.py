"""`report.html`: one offline page. Jinja escapes every text, and the page's policy forbids the network."""

from __future__ import annotations

import base64
import itertools
import json
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np

from swarmcert.certification import Basis
from swarmcert.core.arrays import Array
from swarmcert.core.files import replacing
from swarmcert.core.wording import by, counted, percent
from swarmcert.render import theme
from swarmcert.render.captions import Event
from swarmcert.render.charts import Chart, time_ticks
from swarmcert.render.film import Film
from swarmcert.render.report import findings
from swarmcert.render.time_series import MEASURE_TITLES, TimeSeries
from swarmcert.runs import layout
from swarmcert.vehicles import VehicleModel

if TYPE_CHECKING:
    from swarmcert.runs import Run

MOST_EMBEDDED_BYTES = 24_000_000
"""A larger video is linked, so that the page still opens at once."""
SPOTS, MOST_ROWS, MOST_LISTED = 400, 6, 500
MARK_WIDTH = 0.025
"""As a share of the timeline."""

UNCERTAINTIES = ("delay", "position_error", "heading_error", "velocity_error")


def svg_path(line: Array) -> str:
    """Rows of a unit square as a path in a box of 1000 × 100, with the pen lifted at NaN."""
    known = np.isfinite(line[:, 0] + line[:, 1])
    continues = np.append(False, known[:-1])
    rows = zip(line[known], continues[known], strict=True)
    return "".join(f"{'L' if down else 'M'}{1000 * x:.1f} {100 * y:.1f}" for (x, y), down in rows)


def flattened(entry: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Nested settings as the dotted keys that `set=` takes."""
    if isinstance(entry, list) and any(isinstance(inner, Mapping) for inner in entry):
        entry = dict(enumerate(entry))
    if isinstance(entry, Mapping):
        for name, inner in entry.items():
            yield from flattened(inner, f"{key}.{name}" if key else str(name))
    elif entry is not None:
        yield key, json.dumps(entry, ensure_ascii=False)


def _listed(numbers: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name.replace('_', ' ')} {' to '.join(map(theme.plain_number, np.atleast_1d(number)))}"
        for name, number in numbers.items()
    )


def _limits(vehicle: VehicleModel) -> str:
    return _listed(vehicle.model_dump(exclude_defaults=True, exclude=set(UNCERTAINTIES)))


def _uncertainties(vehicle: VehicleModel) -> str:
    return (
        _listed(vehicle.model_dump(exclude_defaults=True, include=set(UNCERTAINTIES))) or "no delay or error"
    )


def _obstacles(run: Run) -> str:
    nouns = {"ball": "ball", "box": "box", "half_space": "half-space", "ground": "ground"}
    kinds = Counter("fence" if one.fence else nouns[one.shape] for one in run.roster.obstacles)
    return ", ".join(
        "the ground" if noun == "ground" else counted(count, noun).replace("boxs", "boxes")
        for noun, count in kinds.items()
    )


def _games(run: Run) -> list[dict[str, Any]]:
    """Each distinct game once, with its margins and everyone who plays it."""
    roster, rows = run.roster, {}
    margins = {(row["flock"], row["pursuer"]): row for row in run.summary.get("margins", ())}
    for flock, games in zip(roster.flocks, roster.games, strict=True):
        for pursuer, game in zip(roster.pursuers, games, strict=True):
            if game not in rows:
                margin = margins.get((flock, pursuer), {})
                rows[game] = {"game": game, "margin": margin, "flocks": {}, "pursuers": {}}
            rows[game]["flocks"][flock] = rows[game]["pursuers"][pursuer] = True
    return list(rows.values())


def _lanes(events: list[Event], axis: Chart) -> dict[str, list[list[Event]]]:
    """Events by type, stacked in rows so that no mark covers another. One that finds no room is left out."""
    lanes: dict[str, list[list[Event]]] = {}
    for event in events:
        rows, place = lanes.setdefault(event.title, []), axis.across(event.time)
        free = next((row for row in rows if place - axis.across(row[-1].time) >= MARK_WIDTH), None)
        if free is not None:
            free.append(event)
        elif len(rows) < MOST_ROWS:
            rows.append([event])
    return lanes


def _phases(series: TimeSeries, axis: Chart) -> dict[str, list[tuple[str, int]]]:
    """For each flock, each spell's phase and its length in spots of the timeline."""
    frames = np.searchsorted(series.times, np.linspace(axis.start, axis.end, SPOTS), side="right") - 1
    names = [*theme.PHASES, ""]
    return {
        flock: [(names[code], len(list(spell))) for code, spell in itertools.groupby(codes[frames])]
        for flock, codes in series.phases.items()
    }


def _video_source(video: Path) -> Iterator[str]:
    if video.stat().st_size > MOST_EMBEDDED_BYTES:
        yield video.name
        return
    yield "data:video/mp4;base64,"
    with video.open("rb") as file:
        # A multiple of three bytes, so that no piece is padded.
        while piece := file.read(3 << 18):
            yield base64.b64encode(piece).decode()


def write_report(run: Run, film: Film) -> Path:
    story, playback = film.story, film.playback
    loader = jinja2.PackageLoader("swarmcert.render.report", "templates")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(
        css=theme.css, number=theme.plain_number, share=percent, counted=counted, path=svg_path
    )
    environment.filters.update(by=by, limits=_limits, uncertainties=_uncertainties)

    plots = film.charts
    events = [event for event in story.events if playback.start <= event.time <= playback.end]
    captures = [event for event in story.mishap_events if playback.start <= event.time <= playback.end]
    page = environment.get_template("report.html").generate(
        summary=run.summary,
        roster=run.roster,
        story=story,
        playback=playback,
        view=film.view,
        theme=theme,
        video=_video_source(run.path / layout.ANIMATION),
        plots=plots,
        axis=plots["verdicts"],
        ticks=time_ticks(playback.start, playback.end, 6),
        lanes=_lanes(events + captures, plots["verdicts"]),
        phases=_phases(film.series, plots["verdicts"]),
        measures=[plots[name] for name in MEASURE_TITLES],
        events=sorted((events + captures)[:MOST_LISTED], key=lambda event: event.time),
        event_count=len(events + captures),
        most_listed=MOST_LISTED,
        bases=Basis,
        certified=film.certified,
        obstacles=_obstacles(run),
        least_separation=np.fmin.reduce(film.series.extras.get("least_separation", []), initial=np.nan),
        unit=film.settings.length_unit,
        birds=not film.rotors.any(),
        night=film.settings.scenery == "night",
        scales=findings.across_scales(run, film),
        seen=findings.attacks(run, film),
        findings=findings,
        games=_games(run),
        limit_breaks=list(flattened(run.summary.get("limit_breaks"))),
        settings=list(flattened(run.summary["settings"])),
    )
    path = run.path / layout.REPORT
    with replacing(path) as file:
        # A file name that is not valid text may have reached the summary.
        file.writelines(piece.encode(errors="replace") for piece in page)
    return path
