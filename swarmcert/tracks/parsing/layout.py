"""Which column holds what: the user's choice first, then the usual names, and never a toss-up."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from swarmcert.core.text import printable
from swarmcert.core.wording import counted, listed, option, quoted
from swarmcert.tracks.options import NoPositions, TrackOptions
from swarmcert.tracks.parsing import names
from swarmcert.tracks.parsing.dates import DAY
from swarmcert.tracks.parsing.numerals import lenient_numbers
from swarmcert.tracks.parsing.points import choose_parts
from swarmcert.tracks.parsing.rivals import choose_id, question_clock, question_index
from swarmcert.tracks.parsing.sample import Sample
from swarmcert.tracks.parsing.table import Coordinate, Point, Table
from swarmcert.tracks.parsing.units import length_unit
from swarmcert.tracks.parsing.wide import wide_points

_TITLES = {"lon": "longitude", "lat": "latitude"}


@dataclass
class Layout:
    """Column numbers. An animal's position is the mean of its points, which stand together."""

    points: list[Point]
    geographic: bool
    time: int | None
    counts_frames: bool
    date: int | None
    id: list[int]
    role: int | None
    heading: int | None
    visible: int | None
    where: dict[int, str]
    hemispheres: dict[int, int]
    """For longitude (0) and latitude (1), a column of E and W or of N and S."""
    part_note: str | None

    @property
    def coordinates(self) -> list[Coordinate]:
        return [coordinate for point in self.points for coordinate in point.axes.values()]

    @functools.cached_property
    def animals(self) -> list[str | None]:
        return list(dict.fromkeys(point.animal for point in self.points))

    @property
    def label_columns(self) -> list[int]:
        columns = (*self.id, self.role, self.visible, *self.where, *self.hemispheres.values())
        return [column for column in columns if column is not None]

    @property
    def columns(self) -> list[int]:
        numbers = [*(place.column for place in self.coordinates), *(p.confidence for p in self.points)]
        columns = {self.time, self.date, self.heading, *numbers, *self.label_columns}
        return sorted(column for column in columns if column is not None)

    def unused(self, header: list[str]) -> list[str]:
        used = set(self.columns)
        return [name for column, name in enumerate(header) if column not in used and name.strip()]

    def describe(self, header: list[str]) -> str:
        parts = {"frame" if self.counts_frames else "time": self.time, "date": self.date}
        parts |= {"id" + " and" * number: column for number, column in enumerate(self.id)}
        if alone := len(self.points) == 1:
            parts |= {_TITLES.get(axis, axis): place.column for axis, place in self.points[0].axes.items()}
        parts |= {"role": self.role, "heading": self.heading}
        signs = {place.column: "-" * (place.sign < 0) for place in self.points[0].axes.values()}
        found = {part: at for part, at in parts.items() if at is not None}
        told = [f"{part} = {signs.get(at, '')}{printable(header[at])}" for part, at in found.items()]
        if not alone:
            first = listed(sign + header[column] for column, sign in signs.items())
            count = len(self.animals)
            told.append(f"{counted(count, 'animal')}{' side by side' * (count > 1)} ({first}, ...)")
        unused = self.unused(header)
        return ", ".join(told) + (f"; not used: {listed(unused, 8)}" if unused else "")


def is_axis(part: str, written: str) -> bool:
    """Whether a choice of column only swaps or turns axes, which works for animals side by side too."""
    return part in ("x", "y", "z") and written.lower().lstrip("-") in ("x", "y", "z", "none", "")


def picks_positions(chosen: dict[str, str], *others: str) -> bool:
    """Whether the user named columns of level positions, among them any of the parts in `others`."""
    return any(not is_axis(part, chosen[part]) for part in chosen.keys() & {"x", "y", "lon", "lat", *others})


class _Finder:
    def __init__(self, table: Table, options: TrackOptions) -> None:
        self.table, self.header, self.chosen = table, table.header, options.columns
        self.options, self.error = options, table.error
        self.taken = self.columns_of(self.chosen)

    def columns_of(self, parts: Iterable[str]) -> set[int]:
        return {column for part in parts for column in names.columns_for(self.header, part, self.chosen)}

    def only(self, found: list[int], part: str) -> int:
        if len(found) > 1:
            which = listed(f"{quoted(self.header[column])} (column {column + 1})" for column in found)
            raise self.error(
                f"has several columns that could be {part}: {which}; give "
                f"{option('columns', {part: 'NUMBER'})}",
                columns={part: str(found[0] + 1)},
            )
        return found[0]

    def named(self, written: str, part: str, setting: str) -> int:
        if not (found := names.named_columns(self.header, written, part)):
            raise self.table.lacks(written, setting)
        return self.only(found, part)

    def find(self, part: str, *, needed: bool = True) -> int | None:
        if (written := self.chosen.get(part)) is not None:
            declined = written.lower() in ("none", "")
            return None if declined else self.named(written, part, option("columns", {part: written}))
        found = [column for column in names.usual_columns(self.header, part) if column not in self.taken]
        return self.only(found, part) if len(found) == 1 or (found and needed) else None

    def ids(self) -> list[int]:
        """The user's columns, to be joined; or else those with usual names, to choose from."""
        if (written := self.chosen.get("id")) is None:
            if any(point.animal for point in self.table.points):
                return []
            return [column for column in names.ranked_columns(self.header, "id") if column not in self.taken]
        if written.lower() in ("none", ""):
            return []
        whole = names.named_columns(self.header, written, "id")
        pieces = [written] if whole else [] if written.lower() == "file" else written.split("+")
        return [self.named(piece, "id", option("columns", id=written)) for piece in pieces]

    def clock(self) -> tuple[int | None, int | None, bool]:
        """The column of times or frames, that of dates, and whether frames are counted."""
        frames_first = "time" not in self.chosen and bool(self.options.frame_rate or "frame" in self.chosen)
        frame = self.find("frame", needed=frames_first)
        if frames_first and frame is not None:
            return frame, None, True
        time, date = self.find("time"), self.find("date", needed=False)
        if time is date is frame is None and not (frames_first or "time" in self.chosen):
            # Whatever its name, the only column of dates with times of day is the clock.
            sample = Sample(self.table, columns := range(min(len(self.header), 60)), self.options, 100)
            dated = [c for c in columns if sample.is_dated(c) and np.nan_to_num(sample.times(c) % DAY).any()]
            time = dated[0] if len(dated) == 1 else None
        if time is None:
            return (frame, None, True) if date is None else (date, None, False)
        return time, date, False

    def height(self) -> int | None:
        """Of the columns with a usual name, the first that is at least half as full as any."""
        candidates = [column for column in names.ranked_columns(self.header, "z") if column not in self.taken]
        if (first := self.find("z")) is None or "z" in self.chosen or len(candidates) < 2:
            return first
        filled = np.zeros(len(candidates))
        for block in self.table.peek(candidates):
            filled += [np.isfinite(lenient_numbers(block.columns[column])).sum() for column in candidates]
        return candidates[int(np.argmax(filled >= filled.max() / 2))]

    def question_rotation(self, axes: dict[str, Coordinate]) -> None:
        if "x" not in self.chosen and "z" in axes and (w := self.table.find("w")) is not None:
            sample = Sample(self.table, four := [w, *(place.column for place in axes.values())], self.options)
            length = np.hypot.reduce([sample.numbers(column) for column in four])
            if (np.abs(length - 1) < 0.01).sum() > sample.count / 2:
                raise self.error(
                    "has x, y, z and w of length 1, as a rotation would; give "
                    f"{option('columns', x='NAME', y='NAME', z='NAME')} for the position"
                )

    def long_position(self) -> Point | None:
        pairs = [("x", "y"), ("lon", "lat")]
        if self.chosen.keys() & {"lon", "lat"} and not self.chosen.keys() & {"x", "y"}:
            pairs.reverse()
        for pair in pairs:
            if not all(part in self.chosen or names.usual_columns(self.header, part) for part in pair):
                continue
            found = {pair[0]: self.find(pair[0]), pair[1]: self.find(pair[1]), "z": self.height()}
            axes = {part: self.coordinate(part, at) for part, at in found.items() if at is not None}
            if axes.keys() >= set(pair):
                self.question_rotation(axes)
                return Point(None, "", axes, self.find("confidence") if self.options.min_confidence else None)
        return None

    def coordinate(self, part: str, column: int) -> Coordinate:
        name = self.header[column]
        return Coordinate(column, names.split_unit(name, part).unit, self.sign(part, name))

    def sign(self, part: str, name: str = "") -> int:
        return -1 if self.chosen.get(part, "").startswith("-") and not name.startswith("-") else 1

    def is_crowd(self, wide: list[names.WideColumn]) -> bool:
        """x_m and x_f are a male and a female; x_cm and x_px are one animal twice. The rest is asked."""
        xs = {found.column: found.who for found in wide if found.axis == "x"}
        usual = [column for column in names.usual_columns(self.header, "x") if column in xs]
        plain = {w for w in xs.values() if length_unit(w, numbers=False) or w.lower() in ("pos", "position")}
        if not usual or len(set(xs.values())) < 2 or plain == set(xs.values()) or "x" in self.chosen:
            return False
        alike = len({self.header[column].replace(who, "", 1) for column, who in xs.items()}) == 1
        if xs[usual[0]] in plain - ({"m", "M"} if alike else set()) and self.chosen.get("id") != "none":
            level = {a: self.header[at] for a in "xy" for at in names.usual_columns(self.header, a)[:1]}
            raise self.error(
                f"has plain positions and those of {listed(who for who in xs.values() if who not in plain)}; "
                f"give {option('columns', level)} for one animal, or {option('columns', id='none')} if each "
                "is one",
                columns=level,
            )
        return True

    def positions(self, ids: list[int], time: int | None) -> list[Point]:
        picked = picks_positions(self.chosen)
        if self.table.points and not picked:
            return self.turned(self.table.points)
        swapped = self.columns_of(part for part, written in self.chosen.items() if is_axis(part, written))
        wide = [] if picked else names.wide_columns(self.header)
        plain = names.usual_columns(self.header, "x") or names.usual_columns(self.header, "lon")
        may_be_long = plain or not wide
        if may_be_long and (ids or not self.is_crowd(wide)) and (point := self.long_position()):
            return [point]
        if wide and (points := wide_points(self.table, self.taken - swapped, ids, time, self.options)):
            return self.turned(points)
        problem = self.error(
            "has no columns with the usual names for positions; give "
            f"{option('columns', x='NAME', y='NAME')} and any z (or lon and lat, or latlon for both), "
            + "; and ".join(["by name or number", *self.rest_to_give(ids, time)])
        )
        raise NoPositions(str(problem))

    def rest_to_give(self, ids: list[int], time: int | None) -> list[str]:
        """What else is needed. Until the columns are known, no trial reading can find that out."""
        rest = [] if ids else [f"{option('columns', id='NAME')}, unless the file is one animal"]
        if time is None:
            rest.append(
                f"{option('columns', time='NAME')}, with {option('time_unit')} unless in seconds or dates, "
                f"or {option('columns', frame='NAME')} with {option('frame_rate')}"
            )
        elif self.clock()[2] and not self.options.frame_rate:
            rest.append(option("frame_rate"))
        return rest

    def turned(self, points: list[Point]) -> list[Point]:
        """Points side by side, with the user's choice of axes."""
        level = ("x", "y") if any({"x", "y"} <= point.axes.keys() for point in points) else ("lon", "lat")
        sources = {axis: self.chosen.get(axis, axis).lower().lstrip("-") for axis in (*level, "z")}
        flat = sources["z"] == "z" and not any("z" in point.axes for point in points)
        if flat or sources["z"] in ("none", ""):
            del sources["z"]
        for point in points:
            for axis in set(sources.values()) - point.axes.keys():
                remedy = "check the spelling"
                if axis == sources.get("z"):
                    remedy = f"give {option('columns', z='none')} to leave heights out"
                who = quoted(point.animal or point.part)
                raise self.error(f"has no {axis} column for {who}; {remedy}", columns={"z": "none"})
        return [
            point._replace(
                axes={a: point.axes[source]._replace(sign=self.sign(a)) for a, source in sources.items()}
            )
            for point in points
        ]


def find_layout(table: Table, options: TrackOptions) -> Layout:
    finder = _Finder(table, options)
    ids, (time, date, counts_frames) = finder.ids(), finder.clock()
    points, part_note = choose_parts(finder.positions(ids, time), table.source, options.body_part)
    if "id" not in options.columns and not table.tool and len({point.animal for point in points}) == 1:
        places = [place.column for point in points for place in point.axes.values()]
        used = {time, date, *places, *finder.taken, *names.ranked_columns(table.header, "time")}
        unused = [column for column in range(len(table.header)) if column not in used]
        ids = choose_id(table, ids, unused, [time, date, *places[:2]], options) if ids or unused else []
    elif "id" not in options.columns:
        ids = ids[:1]
    if ids and len(points) == 1 and not table.points:
        points = [points[0]._replace(animal=None)]
    long, geographic = all(point.animal is None for point in points), "lon" in points[0].axes
    if time is None and ids:
        raise table.error(
            f"has no column with a usual name for time; give {finder.rest_to_give(ids, time)[0]}"
        )
    sides = [finder.find(f"{part} side", needed=False) for part in ("lon", "lat") if long and geographic]
    layout = Layout(
        points,
        geographic,
        time,
        counts_frames,
        date,
        ids,
        finder.find("role", needed=False) if long else None,
        finder.find("heading"),
        finder.find("visible", needed=False) if long else None,
        {finder.named(name, "id", option("where")): wanted for name, wanted in options.where.items()},
        {axis: column for axis, column in enumerate(sides) if column is not None},
        part_note,
    )
    measured = [layout.time, layout.heading, *(place.column for place in layout.coordinates), *ids]
    measured = [column for column in measured if column is not None]
    if len(set(measured)) < len(measured):
        raise table.error(f"has one column chosen for two parts; correct {option('columns')}")
    if layout.heading is not None and not long:
        raise table.error("has animals side by side, so one heading column cannot serve; leave it out")
    if time is None and not options.columns.keys() & {"time", "frame"}:
        question_index(table, options)
    told = table.tool or "time" in options.columns or options.time_unit or options.frame_rate
    if time is not None and not (counts_frames or told):
        question_clock(table, time, options)
    return layout
