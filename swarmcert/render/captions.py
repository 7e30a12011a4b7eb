"""What happened in a run, in the words that captions and the report use."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from swarmcert.certification import Verdict
from swarmcert.core.arrays import Array
from swarmcert.core.wording import counted
from swarmcert.render import theme
from swarmcert.topology import EventType

if TYPE_CHECKING:
    import pandas as pd

    from swarmcert.runs import Run

MOST_TOLD = 5000
"""Beyond this many mishaps of a kind, only the first of each frame is put into words."""
_SENTENCES = {kind.value: kind.caption for kind in EventType}


@dataclass(frozen=True)
class Event:
    time: float
    title: str
    sentence: str
    set: str
    """Empty for what befalls agents, rather than a set."""
    x: float
    y: float
    duration: float = 0.0
    z: float = math.nan
    flock: str = ""
    """The one that it happens to. A mishap has none, since its place is exact."""
    id: int = -1
    support: float = math.nan
    censored: bool = False
    """These three are the log's, where it has them."""

    @property
    def colour(self) -> theme.Colour:
        own = theme.MISHAPS.get(f"{self.title.lower()}s", theme.VERDICTS[Verdict.UNSAFE])
        return theme.SETS.get(self.set, own)


def _event(record: dict[str, Any], *, named: bool) -> Event:
    known = {key: entry for key, entry in record.items() if entry is not None and entry == entry}
    kind, where = known["type"], known.get("set", "flock")
    flock = str(known.get("flock", "")) if named else "the flock"
    if "flock" not in flock.lower():
        flock = f"flock {flock}"
    subject = flock if where in ("flock", "volume") else f"the {where} set" + f" of {flock}" * named
    sentence = _SENTENCES.get(kind, "in {subject}").replace("hole", known.get("kind", "hole"))
    return Event(
        time=float(known["time"]),
        title=kind.replace("_", " ").capitalize(),
        sentence=sentence.format(subject=subject, flock=flock, agent=known.get("agent", "?")),
        set="" if kind == "incursion" else where,
        x=float(known.get("x", math.nan)),
        y=float(known.get("y", math.nan)),
        duration=float(known.get("duration", 0.0)),
        z=float(known.get("z", math.nan)),
        flock=str(known.get("flock", "")),
        id=int(known.get("id", -1)),
        support=float(known.get("support", math.nan)),
        censored=bool(known.get("censored", False)),
    )


def _fault(record: dict[str, Any]) -> Event:
    """A conflict or a breach in a checked plan."""
    if record["type"] == "conflict":
        sentence = "{agent} and {other} come within {distance:.3g}".format_map(record)
    elif record["limit"]:
        sentence = f"the {record['kind'].replace('_', ' ')} of {record['agent']} is {record['value']:.3g}"
    else:
        sentence = "{agent} goes {value:.3g} into the {kind}".format_map(record)
    sentence += ", between {start:.2f} and {end:.2f} s".format_map(record)
    return Event(
        record["time"], record["type"].capitalize(), sentence, "", record["x"], record["y"], z=record["z"]
    )


def _once_each(records: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Of the sets that saw one event, the flock's volume says most about it, and then the flock."""
    ranks = {"volume": 2, "flock": 1}
    chosen: dict[float, dict[str, Any]] = {}
    for place, record in enumerate(records):
        key = record["id"] if record.get("id", math.nan) >= 0 else -1 - place
        if key not in chosen or ranks.get(record["set"], 0) > ranks.get(chosen[key]["set"], 0):
            chosen[key] = record
    return sorted(chosen.values(), key=lambda record: record["time"])


class Mishaps:
    """Captures, hits or collisions."""

    def __init__(self, table: pd.DataFrame, title: str, sentence: Callable[[Any], str]) -> None:
        table = table.sort_values("time", kind="stable")
        self._rows = table[["time", "x", "y", "z"]].to_numpy(float)
        told = table if len(table) <= MOST_TOLD else table.drop_duplicates("frame")
        self.events = [Event(r.time, title, sentence(r), "", r.x, r.y, z=r.z) for r in told.itertuples()]

    def within(self, time: float, span: float) -> Array:
        """Rows of time, x, y, z."""
        return self._rows[slice(*np.searchsorted(self._rows[:, 0], [time - span, time], side="right"))]


class Story:
    def __init__(self, run: Run) -> None:
        roster = run.roster
        self.name = str(run.summary["name"])
        records = _once_each(run.events.to_dict("records"))
        planned = run.summary.get("plan")
        self.unjudged = (
            planned["verdict"].split(".")[0] if planned else "No pursuer or obstacle, so nothing to certify"
        )
        """What stands in the place of verdicts, in a run that has none."""
        if planned:  # The shapes that its formations pass through would bury its faults.
            self.events = [_fault(record) for record in records if record["type"] in ("conflict", "breach")]
        else:
            self.events = [_event(record, named=len(roster.flocks) > 1) for record in records]
        self.mishaps: dict[str, Mishaps] = {}
        """Only the kinds that were looked for, since a count of 0 would mislead."""
        self._read_mishaps(run)
        self.mishap_events = sorted(
            (event for kind in self.mishaps.values() for event in kind.events if not planned),
            key=lambda event: event.time,
        )
        """Of every kind of mishap. A plan's are among its `events` already."""
        cast = [counted(roster.agent_count, "agent"), counted(len(roster.pursuers), "pursuer")]
        if len(roster.flocks) > 1:
            cast[0] += f" in {len(roster.flocks)} flocks"
        self.cast = ", ".join(cast + ([] if run.complete else ["incomplete run"]))

    def _read_mishaps(self, run: Run) -> None:
        simulated, ids = (
            run.summary["kind"] == "simulation",
            run.roster.agent_ids or range(run.roster.agent_count),
        )
        if simulated and run.roster.pursuers:
            self.mishaps["captures"] = Mishaps(
                run.captures, "Capture", lambda row: f"{row.pursuer} catches agent {row.agent}"
            )
        if simulated and run.roster.obstacles:
            self.mishaps["hits"] = Mishaps(
                run.hits,
                "Hit",
                lambda row: f"{row.pursuer if row.agent < 0 else f'agent {row.agent}'} hits an obstacle",
            )
        if run.summary.get("collisions") is not None:
            self.mishaps["collisions"] = Mishaps(
                run.collisions,
                "Collision",
                lambda row: f"agents {ids[row.agent]} and {ids[row.other]} come too close",
            )


def within(events: list[Event], time: float, span: float) -> list[Event]:
    """Those of the last `span`, oldest first."""
    # A picture's time may be rounded to just before its frame's.
    time += 1e-6 * span
    first, end = (bisect.bisect(events, at, key=lambda event: event.time) for at in (time - span, time))
    return events[first:end]
