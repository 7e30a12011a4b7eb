"""What happened in a run, in the words that captions and the report use."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from swarmcert.arrays import Array
from swarmcert.certification import Verdict
from swarmcert.render import theme
from swarmcert.render.charts import has_bounds, verdict_series

if TYPE_CHECKING:
    from swarmcert.io import Run

_SUBJECTS = {"danger": "the danger set", "flock": "the flock", "safe": "the safe set"}
_SENTENCES = {
    "vacuole": "a hole opens in {subject}",
    "cordon": "{subject} rings a safe pocket",
    "closure": "a hole in {subject} closes",
    "fragmentation": "{subject} splits",
    "merge": "parts of {subject} join",
    "neck": "{subject} hangs by a thread",
    "flash_expansion": "{subject} bursts outward",
    "departure": "{agent} leaves the group",
}


@dataclass(frozen=True)
class Event:
    time: float
    title: str
    sentence: str
    set: str
    flock: str
    x: float
    y: float

    @property
    def colour(self) -> theme.Colour:
        return theme.SETS.get(self.set, theme.VERDICTS[Verdict.UNSAFE])


def _event(record: dict) -> Event:
    known = {key: entry for key, entry in record.items() if entry is not None and entry == entry}
    kind, where = known["type"], known.get("set", "flock")
    words = {"subject": _SUBJECTS.get(where, "the flock"), "agent": f"agent {known.get('agent', '?')}"}
    return Event(
        time=float(known["time"]),
        title=kind.replace("_", " ").capitalize(),
        sentence=_SENTENCES.get(kind, "in {subject}").format(**words),
        set=where,
        flock=str(known.get("flock", "")),
        x=float(known.get("x", math.nan)),
        y=float(known.get("y", math.nan)),
    )


class Story:
    def __init__(self, run: Run) -> None:
        self.name = str(run.summary["name"])
        self.duel = has_bounds(run) and run.roster.agent_count <= 3
        self.events = [_event(record) for record in run.events.to_dict("records")]
        captures = run.captures.sort_values("time")
        self.captures = captures[["time", "x", "y"]].to_numpy(float)
        self.capture_events = [
            Event(
                row.time, "Capture", f"{row.pursuer} catches agent {row.agent}", "", row.flock, row.x, row.y
            )
            for row in captures.itertuples()
        ]
        self.verdicts = verdict_series(run)
        roster = run.roster
        cast = [_counted(roster.agent_count, "agent"), _counted(len(roster.pursuers), "pursuer")]
        if len(roster.flocks) > 1:
            cast[0] += f" in {len(roster.flocks)} flocks"
        self.cast = ", ".join(cast + ([] if run.complete else ["incomplete run"]))

    def events_within(self, time: float, span: float) -> list[Event]:
        """Those of the last `span`, oldest first."""
        first, end = (
            bisect.bisect(self.events, at, key=lambda event: event.time) for at in (time - span, time)
        )
        return self.events[first:end]

    def captures_within(self, time: float, span: float) -> Array:
        """Rows of time, x, y."""
        return self.captures[slice(*np.searchsorted(self.captures[:, 0], [time - span, time], side="right"))]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
