"""From a table's rows to fixes: whose each row is, when, and where, in seconds and one unit of length."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.text import has_stray_bytes, legible, tidy
from swarmcert.core.wording import counted, listed, option, percent, quoted
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing import names
from swarmcert.tracks.parsing.collector import Collector
from swarmcert.tracks.parsing.dates import holds_stamps
from swarmcert.tracks.parsing.layout import find_layout
from swarmcert.tracks.parsing.names import split_unit
from swarmcert.tracks.parsing.numerals import NumberReader, lenient_numbers, without_blanks
from swarmcert.tracks.parsing.sample import same_word
from swarmcert.tracks.parsing.scales import HasTimes, Scales, time_scale
from swarmcert.tracks.parsing.settling import settled
from swarmcert.tracks.parsing.speeds import speed_doubts
from swarmcert.tracks.parsing.table import Block, Table, bad_row, distinct
from swarmcert.tracks.parsing.units import length_unit, time_unit
from swarmcert.tracks.parsing.wide import encoding_remedy

_DOUBTFUL = 0.6
"""The confidence under which DeepLabCut does not draw a point."""
_HEIGHT = re.compile(r"altitude|^alt|alt$|elevation|depth|^height.|^z$|posz$|positionz$|amsl$|agl$")


class _RowReader:
    def __init__(self, table: Table, name: str, options: TrackOptions, collector: Collector) -> None:
        self.table, self.name, self.options, self.collector = table, name, options, collector
        self.layout = find_layout(table, options)
        self.scales = Scales.of_table(table, self.layout, options)
        self.numbers = NumberReader(table, options.decimal, options.skip_bad_rows)
        self.stamped: bool | None = True if "%" in (options.date_format or "") else None
        self.left_out: Counter[str] = Counter()
        self.rows_read = self.rows_kept = 0
        self.filter_values: set[str] = set()
        self.remarks: dict[str, None] = {}
        self.points_used = self.doubtful_points = 0
        time = self.layout.time
        self.written_unit = None if time is None else split_unit(table.header[time], "time").unit
        vouched = table.tool and not (options.frame_rate or options.time_unit or options.length_unit)
        self.speeds_checked = bool(vouched)
        self.hidden = np.zeros(0, bool)
        self.side_by_side = self.layout.animals != [None]

    def labels(self, block: Block, column: int, *, matters: bool = True) -> tuple[list[str], Array]:
        values, index = distinct(block.columns[column])
        labels = [tidy(value) for value in values.to_pylist()]
        for number, label in enumerate(labels):
            if matters and not label.isascii() and has_stray_bytes(label):
                place = self.table.place(block, int(np.argmax(index == number)), column)
                labels[number] = legible(label, place, encoding_remedy())
                remark = f"accents that are not UTF-8 read as cp1252 ({option('encoding')} changes this)"
                self.remarks[remark] = None
        return labels, index

    def chosen_rows(self, block: Block) -> Block:
        keep = np.ones(len(block.rows), bool)
        for column, wanted in self.layout.where.items():
            labels, index = self.labels(block, column)
            self.filter_values.update(labels[:20] if len(self.filter_values) < 20 else ())
            keep &= np.array([same_word(label, wanted) for label in labels])[index]
        self.left_out[f"by {option('where')}"] += int((~keep).sum())
        return block if keep.all() else block.only(keep)

    def agents(self, block: Block, real: Array) -> Array:
        """Each real row's animal."""
        ids, index = [self.name], np.zeros(len(real), np.int64)
        for place, column in enumerate(self.layout.id):
            labels, codes = self.labels(block, column)
            if place:
                pairs, index = np.unique(index * len(labels) + codes, return_inverse=True)
                ids = [f"{ids[pair // len(labels)]} {labels[pair % len(labels)]}" for pair in pairs]
            else:
                ids, index = labels, codes.astype(np.int64)
        index = index[real]
        agents = np.zeros(len(ids), np.int32)
        for used in np.flatnonzero(np.bincount(index)).tolist():
            agents[used] = self.collector.agent(ids[used])
            self.collector.give_role(int(agents[used]), self.table.role)
        if self.layout.role is not None:
            roles, codes = self.labels(block, self.layout.role, matters=bool(self.options.pursuer))
            for pair in np.unique(index * len(roles) + codes[real]).tolist():
                self.collector.give_role(int(agents[pair // len(roles)]), roles[pair % len(roles)])
        return agents[index]

    def times(self, block: Block, numbers: dict[int, Array]) -> tuple[Array, Array | None]:
        """Seconds, and for dates the day's number. `numbers` has the time column, if that holds numbers."""
        column, source, written = self.layout.time, self.table.source, self.written_unit
        if column is None:
            counts = np.arange(self.rows_kept, self.rows_kept + len(block.rows), dtype=np.float64)
        elif column in numbers:
            counts = numbers[column]
        elif pa.types.is_duration((cells := block.columns[column]).type):
            counts, written = lenient_numbers(cells.cast(pa.int64())), cells.type.unit
        elif self.options.frame_rate:
            raise HasTimes(f"{source} has dates or clock times; give {option('time_step')}, not a frame rate")
        else:
            return self.collector.calendar.read(block, column, self.layout.date, self.table)
        per_second, meaning = time_scale(counts, written, self.layout.counts_frames, source, self.options)
        self.remarks[meaning] = None
        self.collector.note_clock(self.options, assumed=not (written or self.options.time_unit))
        return counts / per_second, None

    def read(self, block: Block) -> None:
        layout = self.layout
        self.rows_read += len(block.rows)
        block = self.chosen_rows(block)
        if not len(block.rows):
            return
        plain = (layout.heading, *(point.confidence for point in layout.points))
        units = self.scales.units | {column: None for column in plain if column is not None}
        if layout.time is not None and not pa.types.is_duration((cells := block.columns[layout.time]).type):
            self.stamped = holds_stamps(cells) if self.stamped is None else self.stamped
            if not self.stamped:
                units[layout.time] = time_unit(self.options.time_unit or self.written_unit or "s")
        numbers = self.numbers(block, units)
        time, days = self.times(block, numbers)
        self.rows_kept += len(time)
        position = self.positions(block, numbers)

        placed = np.isfinite(position.sum(axis=2)).any(axis=1)
        named, timed = self.named(block, placed & np.isfinite(time)), np.isfinite(time)
        bad = np.isin(np.arange(len(time)), self.numbers.bad_rows)
        if days is not None and layout.time is not None and self.options.skip_bad_rows:
            bad |= ~timed & np.array(without_blanks(block.columns[layout.time]).is_valid())
        self.left_out["as bad" if not self.side_by_side else "as bad, wholly or in part"] += int(bad.sum())
        self.left_out["for having no time"] += int((~timed & placed & ~bad).sum())
        kept = timed & named
        if self.table.fixes_only:
            seen = np.isfinite(position[:, 0, 0])
            self.left_out["for having no position"] += int((kept & ~seen & ~self.hidden).sum())
            kept &= seen
        if self.side_by_side:
            agents = np.tile(self.animals(), int(kept.sum()))
        else:
            # An animal with no row left is missing, not absent: it may be a pursuer.
            agents = self.agents(block, named & (timed | placed))[kept[named & (timed | placed)]]
        if not self.speeds_checked:
            first = agents[:: len(layout.animals)], time[kept], position[kept, 0], block.rows[kept]
            self.table.doubts += speed_doubts(self.table, layout, self.scales, *first)
            self.speeds_checked = True
        self.collector.add(
            self.table.source,
            self.scales.kind,
            np.repeat(time[kept], len(layout.animals)),
            agent=agents,
            position=position[kept].reshape(-1, position.shape[2]),
            days=None if days is None else np.repeat(days[kept], len(layout.animals)),
            heading=None if layout.heading is None else numbers[layout.heading][kept],
        )

    def positions(self, block: Block, numbers: dict[int, Array]) -> Array:
        """(rows, animals, axes), with NaN where there is no fix."""
        layout = self.layout
        position = np.stack([numbers[place.column] for place in layout.coordinates], axis=1)
        position = self.scales.apply(position.reshape(len(position), len(layout.points), -1))
        for axis, column in layout.hemispheres.items():
            labels, index = self.labels(block, column, matters=False)
            negative = np.array([label[:1].upper() == "WS"[axis] for label in labels])[index]
            position[negative, :, axis] = -np.abs(position[negative, :, axis])
        self.hidden = np.zeros(len(position), bool)
        if layout.visible is not None:
            labels, index = self.labels(block, layout.visible, matters=False)
            self.hidden = np.array([label.lower() in ("false", "f", "0", "no") for label in labels])[index]
            position[self.hidden] = np.nan
            self.left_out["as not visible"] += int(self.hidden.sum())
        least = self.options.min_confidence
        for at, point in enumerate(layout.points):
            if point.confidence is not None and (least is not None or self.table.tool):
                # Pose trackers write a confidence of 0 or -1 for a point that they did not find.
                sure = numbers[point.confidence]
                position[(sure <= 0) | (sure < (least or 0)), at] = np.nan
                seen = np.isfinite(position[:, at, 0])
                self.points_used += int(seen.sum())
                self.doubtful_points += int((sure[seen] < _DOUBTFUL).sum())
        if len(layout.points) == len(layout.animals):
            return position
        owners = [point.animal for point in layout.points]
        firsts = [at for at, owner in enumerate(owners) if not at or owner != owners[at - 1]]
        seen = np.isfinite(position).all(axis=2, keepdims=True)
        totals = np.add.reduceat(np.where(seen, position, 0), firsts, 1)
        with np.errstate(invalid="ignore"):
            return np.asarray(totals / np.add.reduceat(seen.astype(int), firsts, 1))

    def named(self, block: Block, fixes: Array) -> Array:
        """Which rows have an id. A fix needs one."""
        named = np.ones(len(fixes), bool)
        for column in self.layout.id:
            labels, index = self.labels(block, column)
            named &= np.array([bool(label) for label in labels])[index]
            if (fixes & ~named).any() and not (self.table.fixes_only or self.options.skip_bad_rows):
                where = self.table.place(block, int(np.argmax(fixes & ~named)), column)
                bad_row(f"{where}: the id is empty; fill it in, or remove the row")
        self.left_out["for having no id"] += int((fixes & ~named).sum())
        return named

    def animals(self) -> Array:
        """The animals that stand side by side. Files' names tell them apart where the user asks for that."""
        ids = [self.name if who is None else who for who in self.layout.animals]
        if self.options.columns.get("id", "").lower() == "file":
            several = len(ids) > 1
            ids = [f"{self.name} {who}" if who and several else self.name for who in self.layout.animals]
        self.collector.side_by_side = True
        return np.array([self.collector.agent(name) for name in ids], np.int32)

    def doubts(self) -> Iterator[str]:
        table, layout, chosen = self.table, self.layout, self.options.columns
        yield from table.doubts
        unused = layout.unused(table.header) if len(layout.points) == 1 else []
        if self.scales.assumed:
            remedy = "write the unit in the header, as in altitude (ft)"
            if layout.geographic:
                remedy = f"give {option('length_unit', 'ft')} or m"
            yield f"The heights state no unit, and were taken in {self.scales.assumed.name}; {remedy}"
        heights = [name for name in unused if _HEIGHT.search(names.key(split_unit(name, "z").stem))]
        if self.scales.kind.dimensions == 2 and "z" not in chosen and heights and not table.points:
            yield (
                f"The tracks were read as flat, though {quoted(heights[0])} may be a height; give "
                f"{option('columns', z=heights[0])} to use it, or {option('columns', z='none')}"
            )
        owners = (c.who for c in names.wide_columns(unused) if c.axis == "y")
        others = [w for w in owners if not length_unit(w, numbers=False) and w.lower() not in ("v", "a")]
        if others and not (table.tool or self.side_by_side or chosen.keys() & {"x", "lon"}):
            yield (
                f"The positions of {listed(others, 4)} were not read; if they are other animals, give each "
                "its own rows; if not, say which are the positions with "
                f"{option('columns', x='NAME', y='NAME')}"
            )
        if self.options.min_confidence is None and self.doubtful_points > 0.01 * self.points_used:
            yield (
                f"{table.source}: {percent(self.doubtful_points / self.points_used)} of the points "
                f"used have a confidence under {_DOUBTFUL}; give {option('min_confidence', _DOUBTFUL)} to "
                "leave them out, or 0"
            )


def read_rows(table: Table, name: str, options: TrackOptions, collector: Collector) -> None:
    """Add a table's fixes to `collector`. Without ids, the table is one animal called `name`."""
    given, first = (table, options), collector.count
    table, options = settled(table, options, collector)
    reader = _RowReader(table, name, options, collector)
    layout = reader.layout
    blocks = table.blocks(layout.columns, layout.label_columns)
    try:
        for block in itertools.islice(blocks, collector.most_blocks):
            reader.read(block)
    except HasTimes as error:
        if collector.count > first or not given[1].frame_rate:
            raise
        # The frame rate may be meant for another file.
        collector.needs("frame_rate", str(error))
        return read_rows(given[0], name, given[1].model_copy(update={"frame_rate": None}), collector)
    if not reader.rows_read:
        raise InputError(f"{table.source} has a header but no rows; check that the export finished")
    if not reader.rows_kept:
        collector.unmatched = (
            f"no row matches {option('where')}; values include {listed(sorted(reader.filter_values))}"
        )
    if reader.stamped is not True:
        layout.date = None
    form = f"{table.tool}, as {table.form}" if table.tool else table.form
    form += ", decimal commas" * (reader.numbers.decimal == ",")
    told = [
        f"Columns: {layout.describe(table.header)}",
        f"Units: {'; '.join([reader.scales.meaning, *reader.remarks])}",
        *filter(None, [layout.part_note]),
    ]
    if not (reader.side_by_side or layout.id or table.tool):
        told.append(
            "Ids: no id column, so each file is one animal with the file's name (or give "
            f"{option('columns', id='NAME')})"
        )
    collector.report(table.source, form, told)
    notes = [f"{counted(count, 'row')} left out {why}" for why, count in reader.left_out.items() if count]
    collector.notes += [f"{table.source}: {note}" for note in (*table.notes, *notes)]
    collector.doubts += reader.doubts()
    collector.repeats = options.repeats if collector.repeats == "refuse" else collector.repeats
    collector.ids_known &= bool(table.tool)
    collector.scenes.update(filter(None, [table.scene]))
    if height := layout.points[0].axes.get("z"):
        collector.datums.update(re.findall("ellipsoid|msl|agl|baro", names.key(table.header[height.column])))
    if table.anchor:
        collector.anchors[table.source] = slice(first, collector.count), table.anchor
    if any(point.part for point in layout.points):
        collector.needs("body_part", None)
    if any(point.confidence is not None for point in layout.points):
        collector.needs("min_confidence", None)
    for pattern in options.exclude:
        if names.matching([found.who for found in names.wide_columns(table.header, every=True)], [pattern]):
            collector.needs(f"exclude {pattern}", None)
