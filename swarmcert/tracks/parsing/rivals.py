"""Columns that could be the id, the clock or the height instead. Names cannot settle that, so the rows do."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.wording import option, quoted
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing import names
from swarmcert.tracks.parsing.dates import Calendar, holds_stamps
from swarmcert.tracks.parsing.numerals import lenient_numbers, without_blanks
from swarmcert.tracks.parsing.table import Table, distinct, is_text
from swarmcert.tracks.parsing.units import time_unit

_AMENDED = re.compile(r"fix|correct|curat|manual|final|clean|merg|stitch|link|global|true|new")
_INDEX = ("", "index", "unnamed0", "indexlevel0")


def _either(table: Table, part: str, problem: str, *columns: int) -> InputError:
    header = table.header
    shown = " and ".join(quoted(header[column]) for column in columns)
    spelled = (header[c] if header.count(header[c]) == 1 else str(c + 1) for c in columns)
    choices = " or ".join(option("columns", {part: name}) for name in spelled)
    return InputError(f"{table.source} has the columns {shown}, which {problem}; give {choices}")


def fullest_height(table: Table, candidates: list[int]) -> int:
    """The first of `candidates` that is at least half as full as any."""
    filled = np.zeros(len(candidates))
    for block in table.peek(candidates) if len(candidates) > 1 else ():
        filled += [np.isfinite(lenient_numbers(block.columns[column])).sum() for column in candidates]
    return candidates[int(np.argmax(filled >= filled.max() / 2))]


def _question_id(table: Table, chosen: int, clock: int) -> None:
    """Refuse if another column tells the animals apart as well, but joins their rows differently."""
    header = table.header
    amended = [
        column
        for column, name in enumerate(header)
        if _AMENDED.search(names.key(name))
        and re.search(rf"track|^id|id$|{names.key(header[chosen])}", names.key(name))
    ]
    # A column named for the individual outranks those of its tags and tracklets.
    weaker = names.ranked_columns(header, "id") if names.rank(header[chosen], "id") not in (0, 1) else []
    pairs: dict[int, set[tuple[str, str]]] = {
        column: set() for column in (*amended, *weaker) if column != chosen
    }
    for block in table.peek([chosen, clock, *pairs]) if pairs else ():
        (ids, who), (_, when) = distinct(block.columns[chosen]), distinct(block.columns[clock])
        for rival in list(pairs):
            labels, index = distinct(block.columns[rival])
            filled = without_blanks(labels).is_valid().to_numpy(zero_copy_only=False)[index]
            index, width = index[filled].astype(np.int64), len(index)
            shared = len(np.unique(index * width + when[filled])) < len(
                np.unique(who[filled].astype(np.int64) * width + when[filled])
            )
            if shared or len(np.unique(index)) > 0.9 * len(index) > 1:
                del pairs[rival]  # It names groups, or numbers the rows.
                continue
            codes = np.unique(index * width + who[filled])
            pairs[rival] |= set(
                zip(labels.take(codes // width).to_pylist(), ids.take(codes % width).to_pylist(), strict=True)
            )
        if not pairs:
            return
    for rival, seen in pairs.items():
        if any(len(set(side)) < len(seen) for side in zip(*seen, strict=True)):
            raise _either(table, "id", "could each be the id, and disagree", chosen, rival)


def _seconds(cells: pa.Array, name: str) -> tuple[Array, bool]:
    """A column's times, and whether their unit is known."""
    if not holds_stamps(cells):
        unit = time_unit(names.split_unit(name, "time").unit or "", numbers=False)
        return lenient_numbers(cells) * (unit.size if unit else 1), unit is not None
    calendar = Calendar(TrackOptions())
    try:
        time, days = calendar.read(cells, None, str)
        time, days = time[np.isfinite(time)], days[np.isfinite(time)]
        calendar.resolve(time, days)
    except ValueError:
        return np.empty(0), False
    return time, True


def _question_clock(table: Table, chosen: int) -> None:
    """Refuse a time with no unit if another column of times runs at another pace."""
    rivals = [column for column in names.ranked_columns(table.header, "time") if column != chosen]
    block = next(table.peek([chosen, *rivals]), None) if rivals else None
    if block is None or not (
        is_text(block.columns[chosen]) or pa.types.is_primitive(block.columns[chosen].type)
    ):
        return
    own, sure = _seconds(block.columns[chosen][:5000], table.header[chosen])
    own = np.unique(own[np.isfinite(own)])
    for rival in (
        rivals if len(own) > 2 and not sure and not pa.types.is_temporal(block.columns[chosen].type) else ()
    ):
        other, sure = _seconds(block.columns[rival][:5000], table.header[rival])
        other = np.unique(other[np.isfinite(other)])
        if len(other) > max(len(own) / 2, 2):
            pace = np.median(np.diff(other)) / np.median(np.diff(own)), np.ptp(other) / np.ptp(own)
            if not np.isclose(np.c_[list(pace)], [1] if sure else [1, 1e3, 1e6, 1e9], rtol=0.1).any():
                raise _either(
                    table, "time", "could each be the time, and run at different paces", chosen, rival
                )


def _question_index(table: Table) -> None:
    """Refuse to count rows as frames where an unnamed index counts them otherwise."""
    for column in (column for column, name in enumerate(table.header) if names.key(name) in _INDEX):
        count, first = 0, None
        for block in table.peek([column]):
            index = lenient_numbers(block.columns[column])
            if (index % 1 != 0).any():
                break
            first = index[0] if first is None else first
            if first not in (0, 1) or (index != first + count + np.arange(len(index))).any():
                raise InputError(
                    f"{table.source} has no column of times, but its index is not 0, 1, 2...; give "
                    f"{option('columns', frame=table.header[column] or str(column + 1))} if the index counts "
                    f"frames, or {option('columns', frame='none')} if the rows do"
                )
            count += len(index)


def question_rivals(
    table: Table, time: int | None, counts_frames: bool, ids: list[int], options: TrackOptions
) -> None:
    chosen = options.columns
    if time is None:
        if not chosen.keys() & {"time", "frame"}:
            _question_index(table)
    elif not table.tool:
        if len(ids) == 1 and "id" not in chosen:
            _question_id(table, ids[0], time)
        if not (counts_frames or "time" in chosen or options.time_unit or options.frame_rate):
            _question_clock(table, time)
