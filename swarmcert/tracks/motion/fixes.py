"""All of a recording's fixes in order: by animal, then by time, once each, on a flat map."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.wording import counted, listed, option, quoted
from swarmcert.tracks.motion.geography import join_frames, project, question_degrees
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.collector import Collector, at_most
from swarmcert.tracks.parsing.dates import utc_text
from swarmcert.tracks.parsing.names import matching, natural_order
from swarmcert.tracks.parsing.speeds import StatedSpeeds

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
    notes: list[str]
    doubts: list[str]
    stated_speeds: list[StatedSpeeds]
    seconds_assumed: bool
    """The times had no unit, and are no plausible Unix times."""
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


def _settle_times(rows: _Rows, collector: Collector, notes: list[str]) -> None:
    digits = 9
    if (days := collector.take("days")) is not None:
        notes.append(f"Times are {collector.calendar.resolve(rows.time, days)}")
        digits = 6
    elif (start := float(rows.time.min())) > _UNIX_TIMES:
        rows.time -= start
        collector.seconds_assumed &= not _YEARS_1990_TO_2100[0] < start < _YEARS_1990_TO_2100[1]
        notes.append(f"Times are seconds since the first, {start:.15g} ({utc_text(start)} UTC, if Unix time)")
        digits = 6
    first, last = float(rows.time.min()), float(rows.time.max())
    if max(-first, last) > 1e15:
        raise InputError(
            f"times run from {first:g} s to {last:g} s; look for a stray time, or give {option('time_unit')}"
        )
    np.round(rows.time, digits, out=rows.time)


def _choose_rows(rows: _Rows, collector: Collector, options: TrackOptions, notes: list[str]) -> None:
    """Keep the chosen part of the time, and the animals that are not excluded."""
    first, last = float(rows.time.min()), float(rows.time.max())
    ids, gone = list(collector.ids), set[int]()
    for pattern in options.exclude:
        found = {
            *matching(ids, [pattern]),
            *(a for a, roles in collector.roles.items() if matching([*roles], [pattern])),
        }
        problem = f"{option('exclude', pattern[:60])} matches nobody; the ids are {listed(ids, 20)}"
        collector.needs(f"exclude {pattern}", None if found else problem)
        gone |= found
    collector.check_needs()
    if gone:
        rows.keep(~np.isin(rows.agent, list(gone)))
        notes.append(f"Excluded: {listed(ids[animal] for animal in sorted(gone))}")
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


def _drop_repeats(rows: _Rows, ids: list[str], collector: Collector, notes: list[str]) -> None:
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
        raise InputError(
            f"{quoted(ids[rows.agent[row]])} is in two places at {rows.time[row]:.10g} s, ({one}) and "
            f"({other}), one of {counted(len(clashes), 'such row')}. For different animals give {by_id}; for "
            f"different trials give one file at a time or {option('where', NAME='VALUE')}; for times that "
            f"were rounded give finer ones; otherwise {option('repeats', 'first')} or drop"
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
    notes.append(f"{counted(len(again), 'repeated row')} left out{differing}")
    rows.keep(keep)


def _question_ids(ids: list[str], starts: Array, time: Array) -> None:
    if len(time) > 20 and np.diff(starts).max() == 1 and np.ptp(time) > 0:
        raise InputError(
            f"every row has its own id ({listed(ids, 3)}), so that column seems to number rows; give "
            f"{option('columns', id='NAME')}, or {option('columns', id='file')} for a file per animal"
        )
    spellings = defaultdict(list)
    for animal, name in enumerate(ids):
        whole = name.removesuffix(".0")
        spellings[whole if whole.isdecimal() else name.casefold()].append(animal)
    for one, other, *_ in (animals for animals in spellings.values() if len(animals) > 1):
        if not np.isin(time[starts[one] : starts[one + 1]], time[starts[other] : starts[other + 1]]).any():
            raise InputError(
                f"the ids {quoted(ids[one])} and {quoted(ids[other])} differ only in spelling and are never "
                "seen together; spell them alike if they are one animal, or rename one if they are two"
            )


def _grain(position: Array) -> float:
    level = position[:: len(position) // 1000 + 1, :2]
    single = level.astype(np.float32)
    return float(np.spacing(np.abs(single).max())) if (single == level).all() and (level % 1).any() else 0.0


def _fixes_of(stated: StatedSpeeds, animals: Array, times: Array, starts: Array, time: Array) -> StatedSpeeds:
    """`stated`, with the rows that its fixes have once they are in order."""
    rows = np.array(
        [
            starts[a] + np.searchsorted(time[starts[a] : starts[a + 1]], t)
            for a, t in zip(animals, times, strict=True)
        ],
        int,
    )
    found = (animals >= 0) & (rows < starts[animals + 1]) & (time[np.minimum(rows, len(time) - 1)] == times)
    return stated._replace(rows=rows[found], speed=stated.speed[found])


def put_in_order(collector: Collector, options: TrackOptions) -> Fixes:
    notes: list[str] = []
    rows = _Rows(collector)
    doubts = collector.doubts = at_most(list(dict.fromkeys(collector.doubts)), "warnings")
    if len(collector.anchors) > 1:
        notes, unjoined = join_frames(list(collector.anchors.values()), rows.time, rows.position)
        doubts += unjoined
        collector.spans.clear()
    _settle_times(rows, collector, notes)
    sampled = [(stated, rows.agent[stated.rows], rows.time[stated.rows]) for stated in collector.speeds]
    _choose_rows(rows, collector, options, notes)
    if rows.position.shape[1] == 3 and not np.isfinite(rows.position[:, 2]).any():
        rows.position = np.ascontiguousarray(rows.position[:, :2])
        notes.append("The heights are all empty, so the tracks are taken as flat")
    unit = collector.kind.unit
    if unit == "deg":
        # A receiver without a fix reports the point where the equator meets Greenwich.
        rows.position[(rows.position[:, 0] == 0) & (rows.position[:, 1] == 0)] = np.nan
    seen = np.asarray(np.isfinite(rows.position).all(axis=1))
    if not seen.any():
        raise InputError(
            "the tracks have no row with a position; check the columns for x and y, and any "
            f"{option('missing')} or {option('min_confidence')}"
        )
    blank_times = np.unique(rows.time[~seen])
    if blank := int((~seen).sum()):
        level = np.isfinite(rows.position[~seen, :2]).all(axis=1)
        heightless = int(level.sum())
        only_height = (
            f" ({heightless:,} only lack a height; {option('columns', z='none')} keeps them)"
            if heightless
            else ""
        )
        notes.append(
            f"Positions that are blank, doubtful or not finite, and so missing: {blank:,}{only_height}"
        )
        if heightless and len(np.setdiff1d(rows.agent[~seen][level], rows.agent[seen])):
            doubts.append(
                f"Some animals have no height, and so no fix; give {option('columns', z='none')} to keep them"
            )
    rows.keep(seen)
    if max(rows.position.max(), -rows.position.min()) > 1e15:
        far = rows.position.flat[np.abs(rows.position).argmax()]
        raise InputError(
            f"a coordinate is {far:.17g}; if that stands for no fix, give {option('missing', float(far))}"
        )

    ids = sorted(collector.ids, key=natural_order)
    read_as = [collector.ids[name] for name in ids]
    places = np.full(max(read_as + [int(agent.max(initial=0)) for _, agent, _ in sampled]) + 1, -1, np.int32)
    places[read_as] = np.arange(len(ids))
    rows.agent[:] = places[rows.agent]
    rows.sort(len(ids))
    _drop_repeats(rows, ids, collector, notes)
    if not len(rows.time):
        raise InputError(
            f"{option('repeats', 'drop')} leaves no fix; give {option('columns', id='NAME')} if the rows are "
            "different animals"
        )
    starts = np.searchsorted(rows.agent, np.arange(len(ids) + 1, dtype=np.int32))
    _question_ids(ids, starts, rows.time)
    if rows.heading is not None and options.heading_unit != "radians":
        np.radians(90 - rows.heading if options.heading_unit == "compass" else rows.heading, out=rows.heading)
    elif rows.heading is not None and (np.abs(rows.heading) > 45).any():
        raise InputError(
            f"the headings are too large for radians; give {option('heading_unit', 'degrees')} or compass"
        )
    grain = _grain(rows.position)
    if unit == "deg":
        notes.append(project(rows.position, rows.heading))
        unit, grain = "m", grain * _METRES_A_DEGREE
    elif unit is None:
        question_degrees(rows.position)
    roles = [collector.roles.get(animal, set()) for animal in read_as]
    speeds = [_fixes_of(stated, places[agent], time, starts, rows.time) for stated, agent, time in sampled]
    return Fixes(
        ids,
        roles,
        starts,
        rows.time,
        rows.position,
        rows.heading,
        unit,
        blank_times,
        notes,
        doubts,
        speeds,
        collector.seconds_assumed,
        grain,
    )
