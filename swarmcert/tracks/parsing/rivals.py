"""Columns that could each be the id, or the clock. The right id is the one that makes motion continuous."""

import functools
import re
from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.wording import option, quoted
from swarmcert.tracks.options import Question, TrackOptions
from swarmcert.tracks.parsing import names
from swarmcert.tracks.parsing.sample import Sample
from swarmcert.tracks.parsing.table import Table
from swarmcert.tracks.parsing.units import time_unit

_JUMP = 10.0
"""Times the usual speed."""
_FEW = 0.01
_MOST_COLUMNS, _LEAST_ROWS, _MOST_ROWS = 60, 8, 2_000_000
_INDEX = ("", "index", "unnamed0", "indexlevel0")


def _either(table: Table, part: str, problem: str, *columns: int) -> Question:
    header = table.header
    shown = " and ".join(quoted(header[column]) for column in columns)
    spelled = [header[c] if header.count(header[c]) == 1 else str(c + 1) for c in columns]
    choices = " or ".join(option("columns", {part: name}) for name in spelled)
    return Question(
        f"{table.source} has the columns {shown}, which could each be the {part}, and {problem}; "
        f"give {choices}",
        columns={part: spelled[0]},
    )


class _Tracks(NamedTuple):
    """The motion that results from joining, in order of time, the rows that have the same label."""

    animals: int
    clashes: float
    """The share of steps that put an animal in two places at once."""
    step: float
    """The median length of a step."""
    speeds: Array

    @classmethod
    def of(cls, labels: Array, time: Array, position: Array) -> "_Tracks":
        order = np.lexsort((time, labels))
        order = order[labels[order] >= 0]
        same = np.diff(labels[order]) == 0
        spans, steps = np.diff(time[order])[same], np.hypot(*np.diff(position[order], axis=0)[same].T)
        spans, steps = spans[steps > 0], steps[steps > 0]
        clashes, step = (np.mean(spans == 0), np.median(steps)) if len(steps) else (0.0, 0.0)
        animals = len(order) - int(same.sum())
        return cls(animals, float(clashes), float(step), steps[spans > 0] / spans[spans > 0])

    def jumps(self, usual: "_Tracks") -> int:
        return int((self.speeds > _JUMP * np.median(usual.speeds)).sum()) if len(usual.speeds) else 0


class _Candidates:
    """Columns that could be the id, each with the tracks that it makes of a sample's rows."""

    def __init__(self, table: Table, sample: Sample, fix: list[int | None], columns: list[int]) -> None:
        time = sample.times(*fix[:2])
        position = np.column_stack([sample.coordinates(column or 0) for column in fix[2:]])
        real = np.isfinite(time + position.sum(axis=1))
        self.table, self.time, self.position = table, time[real], position[real]
        self.labels = {column: sample.labels(column)[real] for column in columns}
        self.tracks = functools.cache(lambda c: _Tracks.of(self.labels[c], self.time, self.position))
        self.without_id = _Tracks.of(np.zeros(len(self.time), int), self.time, self.position)

    def cuts_one_track(self, column: int) -> bool:
        """Whether the label changes while the motion runs on unbroken, as a course or a row's number does."""
        order = np.argsort(self.time, kind="stable")
        spans, steps = np.diff(self.time[order]), np.hypot(*np.diff(self.position[order], axis=0).T)
        cuts, usual = np.diff(self.labels[column][order]) != 0, np.median(steps)
        if cuts.sum() < 3 or not spans.all() or _names_individuals(self.table.header[column]):
            return False
        smooth = (spans < 1.5 * np.median(spans)) & (steps <= 3 * usual)
        # Animals that take turns to be heard make steps about as long as the whole scene is wide.
        return bool(smooth[cuts].mean() > 0.9 and 5 * usual < np.hypot(*np.ptp(self.position, axis=0)))

    def plausible(self, columns: list[int], least_rows: float) -> list[int]:
        """Those that name no groups, cut up no track, and give an animal `least_rows` on average."""
        return [
            column
            for column in columns
            if 0 < least_rows * self.tracks(column).animals <= (self.labels[column] >= 0).sum()
            and self.tracks(column).clashes <= _FEW
            and not self.cuts_one_track(column)
        ]

    def best_of(self, columns: list[int]) -> int:
        """The first, unless another joins the rows differently: then that with far fewer jumps, or ask."""
        best = columns[0]
        for rival in columns[1:]:
            both = (self.labels[best] >= 0) & (self.labels[rival] >= 0)
            one, other = self.labels[best][both].astype(np.int64), self.labels[rival][both]
            if len(np.unique(one)) == len(np.unique(other)) == len(np.unique(one * _MOST_ROWS + other)):
                continue
            ours, theirs = self.tracks(best), self.tracks(rival)
            jumps = {best: ours.jumps(ours), rival: theirs.jumps(ours)}
            best, worse = sorted(jumps, key=jumps.__getitem__)
            # Cutting tracks up always removes jumps, so only columns with as many animals can be compared.
            if ours.animals != theirs.animals or jumps[worse] <= 2 * jumps[best]:
                raise _either(self.table, "id", "disagree", *columns)
            self.table.notes.append(f"{quoted(self.table.header[worse])} is not the id: its tracks jump more")
        return best

    def by_motion_alone(self, columns: list[int], kin: list[int], may_choose: bool) -> list[int]:
        """Without a telling name, a column is the id only if the rows cannot be one animal's."""
        found = [
            c for c in self.plausible(columns, 3) if self.tracks(c).animals > 1 and self.labels[c].min() >= 0
        ]
        smooth = [column for column in found if 2 * self.tracks(column).step < self.without_id.step]
        if smooth and self.without_id.clashes > _FEW and may_choose:
            name = self.table.header[best := self.best_of(smooth)]
            self.table.doubts.append(
                f"{quoted(name)} was taken as the id, since it makes the motion continuous; confirm with "
                f"{option('columns', id=name)}, or give {option('where', {name: 'VALUE'})} for a trial"
            )
            return [best]
        for column in found:
            own, name = self.tracks(column), self.table.header[column]
            # One animal after another: the label changes once for each, mostly at a jump.
            changes = np.count_nonzero(np.diff(self.labels[column][np.argsort(self.time, kind="stable")]))
            in_turn = changes < own.animals <= 2 * (self.without_id.jumps(own) - own.jumps(own))
            if in_turn or column in kin + smooth:
                self.table.doubts.append(
                    f"The rows were read as one animal's, though {quoted(name)} may be an id; give "
                    f"{option('columns', id=name)}, or {option('columns', id='file')}"
                )
                break
        return []


def _names_individuals(name: str) -> bool:
    """Such a column outranks those of tags and tracklets."""
    return names.rank(name, "id") in (0, 1)


def choose_id(
    table: Table, named: list[int], unused: list[int], fix: list[int | None], options: TrackOptions
) -> list[int]:
    """The id column, if any. `named` have usual names, the best first; `fix` is the time, date, x and y."""
    stem = names.key(table.header[named[0]]) if named else "id"
    unnamed = [column for column in unused if column not in named]
    # track_fixed is a rival of track, and the two may part only late in the file.
    kin = [column for column in unnamed if re.search(f"^{stem}|{stem}$", names.key(table.header[column]))]
    if named:
        sample = Sample(table, [*fix, *named, *kin], options, *[_MOST_ROWS] * (len(named + kin) > 1))
        ids = _Candidates(table, sample, fix, named + kin)
        if len(ids.time) < _LEAST_ROWS:
            return named[:1]
        named = [c for c in named if ids.tracks(c).animals and not ids.cuts_one_track(c)]
        found = ids.plausible(named, 1.1)
        # A few repeated rows are a fault of the rows, and not of the column.
        if named and (not found or _FEW < ids.tracks(named[0]).clashes < 0.1):
            return named[:1]
        if found:
            rivals = [] if _names_individuals(table.header[found[0]]) else found[1:]
            rivals += [column for column in ids.plausible(kin, 3) if ids.tracks(column).animals > 1]
            return [ids.best_of([found[0], *rivals])]
    unnamed = list(dict.fromkeys(kin + unnamed))[:_MOST_COLUMNS]
    sample = Sample(table, [*fix, *unnamed], options)
    # A column with fractions holds measurements.
    unnamed = [column for column in unnamed if not np.nan_to_num(np.modf(sample.numbers(column))[0]).any()]
    ids = _Candidates(table, sample, fix, unnamed)
    if len(ids.time) < _LEAST_ROWS:
        return []
    return ids.by_motion_alone(unnamed, kin, options.repeats == "refuse")


def question_clock(table: Table, chosen: int, options: TrackOptions) -> None:
    """Refuse a time with no unit if another column of times runs at another pace."""
    if not (rivals := [column for column in names.ranked_columns(table.header, "time") if column != chosen]):
        return
    sample = Sample(table, [chosen, *rivals], options, 5000)

    def ticks(column: int) -> tuple[Array, bool]:
        """A column's distinct times, and whether they are known to be seconds."""
        unit = time_unit(names.split_unit(table.header[column], "time").unit or "", numbers=False)
        dated, time = sample.is_dated(column), sample.times(column)
        size = unit.size if unit and not dated else 1
        return np.unique(time[np.isfinite(time)]) * size, dated or bool(unit)

    own, sure = ticks(chosen)
    for rival in rivals if len(own) > 2 and not sure else ():
        other, sure = ticks(rival)
        if len(other) > max(len(own) / 2, 2):
            pace = np.median(np.diff(other)) / np.median(np.diff(own)), np.ptp(other) / np.ptp(own)
            if not np.isclose(np.c_[list(pace)], [1] if sure else [1, 1e3, 1e6, 1e9], rtol=0.1).any():
                raise _either(table, "time", "run at different paces", chosen, rival)


def question_index(table: Table, options: TrackOptions) -> None:
    """Refuse to count rows as frames where an unnamed index counts them otherwise."""
    for column in (column for column, name in enumerate(table.header) if names.key(name) in _INDEX):
        index = Sample(table, [column], options.model_copy(update={"where": {}}), _MOST_ROWS).numbers(column)
        if len(index) and (index % 1 == 0).all() and (index[0] not in (0, 1) or (np.diff(index) != 1).any()):
            raise Question(
                f"{table.source} has no column of times, but its index is not 0, 1, 2...; give "
                f"{option('columns', frame=table.header[column] or str(column + 1))} if the index counts "
                f"frames, or {option('columns', frame='none')} if the rows do",
                columns={"frame": "none"},
            )
