"""A table's first rows. Where names leave a column's meaning open, the motion in these rows settles it."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.text import tidy
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.dates import DAY, Calendar, holds_stamps
from swarmcert.tracks.parsing.names import named_columns
from swarmcert.tracks.parsing.numerals import NumberReader, lenient_numbers, without_blanks
from swarmcert.tracks.parsing.table import Block, Table, distinct


class Sample:
    """Some columns, in up to `most` of the rows that the user chose. What cannot be read counts as blank."""

    def __init__(
        self, table: Table, columns: Iterable[int | None], options: TrackOptions, most: int = 20_000
    ):
        where = {
            at: wanted for n, wanted in options.where.items() for at in named_columns(table.header, n, "id")
        }
        self.table, self.options, self.count = table, options, 0
        self.blocks: list[Block] = []
        for block in table.peek([*where, *(column for column in columns if column is not None)]):
            chosen = np.ones(len(block.rows), bool)
            for column, wanted in where.items():
                labels, index = distinct(block.columns[column])
                chosen &= np.array([same_word(label, wanted) for label in labels.to_pylist()])[index]
            chosen &= np.cumsum(chosen) <= most - self.count
            if chosen.any():
                self.blocks.append(block.only(chosen))
            self.count += int(chosen.sum())
            if self.count == most:
                break

    def numbers(self, column: int) -> Array:
        return np.concatenate([np.empty(0), *(lenient_numbers(b.columns[column]) for b in self.blocks)])

    def coordinates(self, column: int) -> Array:
        """As `numbers`, but in every spelling that the reading itself takes, which is slow on words."""
        read = NumberReader(self.table, self.options.decimal, skip=True)
        try:
            return np.concatenate([np.empty(0), *(read(b, {column: None})[column] for b in self.blocks)])
        except InputError:
            return self.numbers(column)

    def labels(self, column: int) -> Array:
        """For each row a number that stands for its text, or -1 for an empty cell."""
        try:
            texts = [pa.Array.take(*distinct(block.columns[column])) for block in self.blocks]
        except pa.ArrowException:  # Lists and records have no text.
            return np.full(self.count, -1)
        labels, index = distinct(pa.concat_arrays([pa.array([], pa.string()), *texts]))
        return np.where(np.array(without_blanks(labels).is_valid())[index], index, -1)

    def is_dated(self, column: int | None) -> bool:
        return column is not None and any(holds_stamps(block.columns[column]) for block in self.blocks[:1])

    def times(self, column: int | None, date: int | None = None) -> Array:
        """In seconds for dates, whose days are taken as they come; else as written, or the rows' numbers."""
        if column is None or not self.is_dated(column):
            return np.arange(float(self.count)) if column is None else self.numbers(column)
        calendar = Calendar(self.options.model_copy(update={"skip_bad_rows": True}))
        try:
            read = [calendar.read(block, column, date, self.table) for block in self.blocks]
        except ValueError:
            return np.full(self.count, np.nan)
        return np.concatenate([seconds + DAY * days for seconds, days in read])


def same_word(one: str, other: str) -> bool:
    return tidy(one).casefold() == tidy(other).casefold()
