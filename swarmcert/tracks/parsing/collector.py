"""Fixes from every source, gathered in flat buffers that grow in place."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from numpy.typing import DTypeLike

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.wording import counted, listed, option
from swarmcert.tracks.options import Question, TrackOptions
from swarmcert.tracks.parsing.dates import Calendar
from swarmcert.tracks.parsing.scales import Kind, ask_for_unit
from swarmcert.tracks.parsing.table import Anchor
from swarmcert.tracks.sizes import check_fixes

_TYPES: dict[str, DTypeLike] = {
    "agent": np.int32,
    "time": np.float64,
    "position": np.float64,
    "days": np.int32,
    "heading": np.float64,
}


def _at_most(lines: list[str], what: str, most: int = 10) -> list[str]:
    """The first lines, and a count of any that are left out."""
    return lines[:most] + [f"and {len(lines) - most:,} more such {what}"] * (len(lines) > most)


class Collector:
    """Who was where when, in the order read, and what was understood on the way."""

    def __init__(self, options: TrackOptions, most_blocks: int | None = None) -> None:
        self.most_blocks = most_blocks
        """How much of each table to read, in a trial reading."""
        self.calendar = Calendar(options)
        self.ids: dict[str, int] = {}
        self.roles: dict[int, set[str]] = defaultdict(set)
        self.kind = Kind(None, 2)
        self.dated = False
        self.count = 0
        self.spans: dict[str, tuple[float, float]] = {}
        """The first and last time of each source that has plain times."""
        self.notes: list[str] = []
        self.doubts: list[str] = []
        self.unmatched: str | None = None
        self.repeats = options.repeats
        self.seconds_assumed = False
        self.side_by_side = False
        self.ids_known = True
        """Whether a named format vouches that each id is an animal."""
        self.scenes: set[str] = set()
        self.datums: set[str] = set()
        """The levels from which heights are measured."""
        self.anchors: dict[str, tuple[slice, Anchor]] = {}
        self._unmet: dict[str, str | None] = {}
        self._first_source: str | None = None
        self._buffers: dict[str, bytearray] = defaultdict(bytearray)
        self._forms: dict[str, list[str]] = defaultdict(list)
        self._told: dict[str, None] = {}

    def agent(self, name: str) -> int:
        return self.ids.setdefault(name, len(self.ids))

    def give_role(self, agent: int, role: str) -> None:
        if role:
            self.roles[agent].add(role)

    def needs(self, setting: str, problem: str | None) -> None:
        """An option must apply to some source. `problem` says why it does not to this one."""
        self._unmet[setting] = problem and self._unmet.get(setting, problem)

    def check_needs(self) -> None:
        for problem in filter(None, self._unmet.values()):
            raise InputError(problem)

    def note_clock(self, options: TrackOptions, *, assumed: bool) -> None:
        self.seconds_assumed |= assumed and not options.frame_rate
        if options.frame_rate:
            self.needs("frame_rate", None)

    def add(self, source: str, kind: Kind, time: Array, **columns: Array | None) -> None:
        """Append fixes. `columns` are their `agent` and `position`, and any `days` and `heading`."""
        if not len(time):
            return
        dated = columns.get("days") is not None
        self._check_alike(source, kind, dated)
        self.count += len(time)
        check_fixes(self.count, source)
        if not dated:
            first, last = self.spans.get(source, (np.inf, -np.inf))
            self.spans[source] = min(first, time.min()), max(last, time.max())
        for name, column in {"time": time, **columns}.items():
            if column is not None:
                self._buffers[name] += np.ascontiguousarray(column, _TYPES[name]).data

    def _check_alike(self, source: str, kind: Kind, dated: bool) -> None:
        if self._first_source is None:
            self._first_source, self.kind, self.dated = source, kind, dated
        both = f"{self._first_source} and {source}"
        if kind.unit != self.kind.unit:
            units = " and ".join(unit or "none" for unit in (self.kind.unit, kind.unit))
            raise ask_for_unit(f"{both} give unlike units of length ({units}); convert one, or")
        if kind.dimensions != self.kind.dimensions:
            raise Question(
                f"only one of {both} has heights; give {option('columns', z='none')} to leave them out",
                columns={"z": "none"},
            )
        if dated != self.dated:
            raise InputError(f"only one of {both} has dates for times; put them on one clock")

    def take(self, name: str) -> Array | None:
        """Hand over a column, so that its memory goes when the caller is done with it."""
        buffer = self._buffers.pop(name, None)
        return None if buffer is None else np.frombuffer(buffer, _TYPES[name])

    def report(self, source: str, form: str, told: list[str]) -> None:
        self._forms[form].append(source)
        self._told |= dict.fromkeys(told)

    def close(self) -> None:
        """Sum up what was said of the sources, of which there may be thousands."""
        read = []
        for form, sources in self._forms.items():
            several = f"{counted(len(sources), 'source')} ({listed(sources, 1)})"
            read.append(f"Read {sources[0] if len(sources) == 1 else several}: {form}")
        self.notes = [*read, *_at_most(list(self._told), "lines", 20), *_at_most(self.notes, "notes")]
        self.doubts = _at_most(list(dict.fromkeys(self.doubts)), "warnings")
