"""All of a recording's fixes in order: by animal, then by time, once each, on a flat map."""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.wording import counted, listed, option, quoted
from swarmcert.tracks.motion.geography import join_frames, project, question_degrees
from swarmcert.tracks.options import Question, TrackOptions
from swarmcert.tracks.parsing.collector import Collector
from swarmcert.tracks.parsing.dates import utc_text
from swarmcert.tracks.parsing.names import key, matching, natural_order

_METRES_A_DEGREE = 111_000
_UNIX_TIMES = 1e8
_YEARS_1990_TO_2100 = (6e8, 4e9)


@dataclass
class Fixes:
    ids: list[str]
    roles: list[set[str]]
    starts: Array
    """Animal `a` has rows `starts[a]` up to `starts[a + 1]`, and may have none."""
    time: Array
    position: Array
    """(fixes, 2 or 3), all finite."""
    heading: Array | None
    """Where the file gives it."""
    unit: str | None
    blank_times: Array
    """The distinct times of rows without a position: frames of the recording all the same."""
    grain: float
    """The steps in which single precision holds the positions, if they came in it."""

    def rows(self, animal: int) -> slice:
        return slice(self.starts[animal], self.starts[animal + 1])

    def of(self, animals: Array) -> Fixes:
        """Without the animals outside this mask, which have no fixes."""
        kept = np.flatnonzero(animals)
        ids, roles = [self.ids[a] for a in kept], [self.roles[a] for a in kept]
        return replace(self, ids=ids, roles=roles, starts=np.append(self.starts[kept], self.starts[-1]))


class _Rows:
    """Columns that are reordered together, in place, one at a time, to keep the peak of memory low."""

    def __init__(self, collector: Collector) -> None:
        agent, time, position = (collector.take(name) for name in ("agent", "time", "position"))
        if agent is None or time is None or position is None:
            raise InputError(
                collector.unmatched
                or f"the tracks have no row with a time; check {option('columns', time='NAME')}"
            )
        self.agent, self.time, self.position = agent, time, position.reshape(len(time), -1)
        self.heading = collector.take("heading")

    def keep(self, rows: Array) -> None:
        """Keep the rows of a mask, or of a list of indices."""
        if rows.dtype == bool and rows.all():
            return
        count = int(rows.sum()) if rows.dtype == bool else len(rows)
        for column in (self.agent, self.time, *self.position.T, self.heading):
            if column is not None:
                column[:count] = column[rows]
        self.agent, self.time, self.position = self.agent[:count], self.time[:count], self.position[:count]
        self.heading = None if self.heading is None else self.heading[:count]

    def sort(self, animals: int) -> None:
        # NumPy sorts 16-bit keys by radix, so rows that come in order of time take linear time.
        for shift in range(0, animals.bit_length(), 16):
            self.keep(np.argsort((self.agent >> shift).astype(np.uint16), kind="stable"))
        if ((self.time[1:] < self.time[:-1]) & (self.agent[1:] == self.agent[:-1])).any():
            self.keep(np.argsort(self.time, kind="stable"))
            self.sort(animals)


def _settle_times(rows: _Rows, collector: Collector) -> None:
    digits = 9
    if (days := collector.take("days")) is not None:
        collector.notes.append(f"Times are {collector.calendar.resolve(rows.time, days)}")
        digits = 6
    elif (start := float(rows.time.min())) > _UNIX_TIMES:
        rows.time -= start
        collector.seconds_assumed &= not _YEARS_1990_TO_2100[0] < start < _YEARS_1990_TO_2100[1]
        collector.notes.append(
            f"Times are seconds since the first, {start:.15g} ({utc_text(start)} UTC, if Unix time)"
        )
        digits = 6
    first, last = float(rows.time.min()), float(rows.time.max())
    if max(-first, last) > 1e15:
        raise InputError(
            f"times run from {first:g} s to {last:g} s; look for a stray time, or give {option('time_unit')}"
        )
    np.round(rows.time, digits, out=rows.time)


def _choose_rows(rows: _Rows, collector: Collector, options: TrackOptions) -> None:
    """Keep the chosen part of the time, and the animals that are not excluded."""
    first, last = float(rows.time.min()), float(rows.time.max())
    ids, gone = list(collector.ids), set[int]()
    for pattern in options.exclude:
        found = {animal for animal, roles in collector.roles.items() if matching([*roles], [pattern])}
        found.update(matching(ids, [pattern]))
        problem = f"{option('exclude', pattern[:60])} matches nobody; the ids are {listed(ids, 20)}"
        collector.needs(f"exclude {pattern}", None if found else problem)
        gone |= found
    collector.check_needs()
    if gone:
        rows.keep(~np.isin(rows.agent, list(gone)))
        collector.notes.append(f"Excluded: {listed(ids[animal] for animal in sorted(gone))}")
        collector.ids = {name: animal for name, animal in collector.ids.items() if animal not in gone}
        if not len(rows.time):
            raise InputError(f"{option('exclude')} leaves no fix; keep some animal")
    if options.start is not None or options.end is not None:
        start = -np.inf if options.start is None else options.start
        rows.keep((rows.time >= start) & (rows.time <= (np.inf if options.end is None else options.end)))
        if not len(rows.time):
            raise InputError(
                f"no fix is between {option('start')} and {option('end')}; the times run from {first:.10g} "
                f"to {last:.10g} s"
            )


def _drop_repeats(rows: _Rows, ids: list[str], collector: Collector) -> None:
    again = np.flatnonzero((rows.time[1:] == rows.time[:-1]) & (rows.agent[1:] == rows.agent[:-1])) + 1
    if not len(again):
        return
    clashes = again[(rows.position[again] != rows.position[again - 1]).any(axis=1)]
    if len(clashes) and collector.repeats == "refuse":
        row = clashes[0]
        one, other = (", ".join(f"{x:.10g}" for x in rows.position[at]) for at in (row - 1, row))
        by_id = f"{option('columns', id='file')} if each file has its own"
        if not collector.side_by_side:
            by_id = f"{option('columns', id='NAME')} (NAME+NAME joins two columns), or {by_id}"
        raise Question(
            f"{quoted(ids[rows.agent[row]])} is in two places at {rows.time[row]:.10g} s, ({one}) and "
            f"({other}), one of {counted(len(clashes), 'such row')}. For different animals give {by_id}; for "
            f"different trials give one file at a time or {option('where', NAME='VALUE')}; for times that "
            f"were rounded give finer ones; otherwise {option('repeats', 'first')} or drop",
            repeats="first",
        )
    if len(clashes) > len(rows.time) / 2:
        collector.doubts.append(
            "Most fixes share their time with another, and were left out; give finer times"
        )
    keep = np.ones(len(rows.time), bool)
    keep[again] = False
    if len(clashes) and collector.repeats == "drop":
        kept = np.flatnonzero(keep)
        keep[kept[np.searchsorted(kept, clashes) - 1]] = False
    differing = f", {len(clashes):,} of them with another position" if len(clashes) else ""
    collector.notes.append(f"{counted(len(again), 'repeated row')} left out{differing}")
    rows.keep(keep)
    if not len(rows.time):
        raise InputError(f"{option('repeats', 'drop')} leaves no fix; check {option('columns', id='NAME')}")


def _question_ids(ids: list[str], starts: Array, time: Array, doubts: list[str]) -> None:
    """Ids like ewe-1, Ewe_01 and ｅｗｅ1 that are never seen together may be one animal."""
    if len(time) > 20 and np.diff(starts).max() == 1 and np.ptp(time) > 0:
        raise InputError(
            f"every row has its own id ({listed(ids, 3)}), so that column seems to number rows; give "
            f"{option('columns', id='NAME')}, or {option('columns', id='file')} for a file per animal"
        )
    spellings = defaultdict(list)
    for animal, name in enumerate(ids):
        spellings[key(name.removesuffix(".0"), padding=False) or name].append(animal)
    for one, other in (pair for animals in spellings.values() for pair in itertools.pairwise(animals)):
        if not np.isin(time[starts[one] : starts[one + 1]], time[starts[other] : starts[other + 1]]).any():
            both = f"ids {quoted(ids[one])} and {quoted(ids[other])} differ only in"
            remedy = "and are never seen together; spell them alike if they are one animal"
            if ids[one].removesuffix(".0").casefold() == ids[other].removesuffix(".0").casefold():
                raise InputError(f"the {both} spelling, {remedy}, or rename one if they are two")
            doubts.append(f"The {both} punctuation or width, {remedy}")
            return


def _drop_blanks(rows: _Rows, collector: Collector) -> Array:
    """Keep the rows that have a position, and return the distinct times of the others."""
    if rows.position.shape[1] == 3 and not np.isfinite(rows.position[:, 2]).any():
        rows.position = np.ascontiguousarray(rows.position[:, :2])
        collector.notes.append("The heights are all empty, so the tracks are taken as flat")
    if collector.kind.unit == "deg":
        # A receiver without a fix reports the point where the equator meets Greenwich.
        rows.position[(rows.position[:, 0] == 0) & (rows.position[:, 1] == 0)] = np.nan
    seen = np.asarray(np.isfinite(rows.position).all(axis=1))
    if not seen.any():
        raise InputError(
            "the tracks have no row with a position; check the columns for x and y, and any "
            f"{option('missing')} or {option('min_confidence')}"
        )
    if not seen.all():
        heightless = rows.agent[~seen][np.isfinite(rows.position[~seen, :2]).all(axis=1)]
        flat = option("columns", z="none")
        collector.notes.append(
            f"Positions that are blank, doubtful or not finite, and so missing: {(~seen).sum():,}"
            + f" ({len(heightless):,} only lack a height; {flat} keeps them)" * bool(len(heightless))
        )
        if len(heightless) and (lost := len(np.setdiff1d(heightless, rows.agent[seen]))):
            problem = f"animals have no height, and so no fix; give {flat} to keep them"
            if 2 * lost > len(collector.ids):
                raise Question(f"most {problem}, or {option('exclude')} them", columns={"z": "none"})
            collector.doubts.append(f"Some {problem}")
    blank_times = np.unique(rows.time[~seen])
    rows.keep(seen)
    if max(rows.position.max(), -rows.position.min()) > 1e15:
        far = rows.position.flat[np.abs(rows.position).argmax()]
        raise Question(
            f"a coordinate is {far:.17g}; if that stands for no fix, give {option('missing', float(far))}",
            missing=(float(far),),
        )
    return blank_times


def _sort_by_animal(rows: _Rows, collector: Collector) -> tuple[list[str], list[set[str]]]:
    """Number the animals in the natural order of their ids, and sort the rows. Returns ids and roles."""
    ids = sorted(collector.ids, key=natural_order)
    read_as = [collector.ids[name] for name in ids]
    places = np.zeros(max(read_as) + 1, np.int32)
    places[read_as] = np.arange(len(ids))
    rows.agent[:] = places[rows.agent]
    rows.sort(len(ids))
    return ids, [collector.roles.get(animal, set()) for animal in read_as]


def _headings_to_radians(heading: Array | None, unit: str | None) -> None:
    if heading is not None and unit != "radians":
        np.radians(90 - heading if unit == "compass" else heading, out=heading)
    elif heading is not None and (np.abs(heading) > 45).any():
        raise InputError(
            f"the headings are too large for radians; give {option('heading_unit', 'degrees')} or compass"
        )


def _lay_flat(rows: _Rows, collector: Collector) -> tuple[str | None, float]:
    """Project degrees onto a map. Returns the unit of length, and `Fixes.grain` in that unit."""
    level = rows.position[:: len(rows.position) // 1000 + 1, :2]
    single = level.astype(np.float32)
    grain = float(np.spacing(np.abs(single).max())) if (single == level).all() and (level % 1).any() else 0.0
    if (unit := collector.kind.unit) == "deg":
        collector.notes.append(project(rows.position, rows.heading))
        return "m", grain * _METRES_A_DEGREE
    if unit is None:
        question_degrees(rows.position)
    return unit, grain


def put_in_order(collector: Collector, options: TrackOptions) -> Fixes:
    """Take the collector's rows, in the order read, and turn them into fixes in place."""
    rows = _Rows(collector)
    collector.close()
    if len(collector.anchors) > 1:
        join_frames(collector, rows.time, rows.position)
    _settle_times(rows, collector)
    _choose_rows(rows, collector, options)
    blank_times = _drop_blanks(rows, collector)
    ids, roles = _sort_by_animal(rows, collector)
    _drop_repeats(rows, ids, collector)
    starts = np.searchsorted(rows.agent, np.arange(len(ids) + 1, dtype=np.int32))
    _question_ids(ids, starts, rows.time, collector.doubts)
    _headings_to_radians(rows.heading, options.heading_unit)
    unit, grain = _lay_flat(rows, collector)
    return Fixes(ids, roles, starts, rows.time, rows.position, rows.heading, unit, blank_times, grain)
