"""The one form that every kind of file is brought to: a header, and blocks of columns."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.text import printable, tidy
from swarmcert.core.wording import listed, option, quoted
from swarmcert.tracks.options import Question
from swarmcert.tracks.parsing.names import key
from swarmcert.tracks.sizes import check_fixes

BLOCK_ROWS = 250_000


class Block(NamedTuple):
    columns: dict[int, pa.Array]
    rows: Array
    """Where each row is in its source, for messages."""

    def only(self, mask: Array) -> Block:
        return Block({column: cells.filter(mask) for column, cells in self.columns.items()}, self.rows[mask])


class Coordinate(NamedTuple):
    column: int
    unit: str | None
    sign: int = 1


class Point(NamedTuple):
    """The columns of one tracked point."""

    animal: str | None
    """None where the id column, or else the file, says whose it is."""
    part: str
    axes: dict[str, Coordinate]
    """By x, y and z, or lon, lat and z."""
    confidence: int | None = None


class Anchor(NamedTuple):
    """Where a logger's own origin and clock lie in the world's, as far as that is known."""

    origin: tuple[float, float, float] | None
    """Longitude, latitude and height."""
    epoch: float | None
    """The Unix time at its time 0."""


@dataclass
class Table:
    source: str
    """What messages call it."""
    header: list[str]
    blocks: Callable[[Sequence[int], Sequence[int]], Iterator[Block]]
    """`blocks(columns, those of them that hold names)`."""
    form: str
    row_word: str = "row"
    separator: str | None = None
    notes: list[str] = field(default_factory=list)

    # The rest is what a named format knows.
    tool: str | None = None
    points: list[Point] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    """These two stand in for options that the user did not give."""
    name: str | None = None
    role: str = ""
    scene: str | None = None
    """Tables of different scenes, such as arenas or trials, do not belong in one recording."""
    anchor: Anchor | None = None
    fixes_only: bool = False
    """A row without an id or a position is some other event, not a frame in which the animal was lost."""
    doubts: list[str] = field(default_factory=list)

    def place(self, block: Block, row: int, column: int) -> str:
        return f"{self.source}, {self.row_word} {block.rows[row]}, column {quoted(self.header[column])}"

    def error(self, problem: str, **answer: Any) -> Question:
        return Question(f"{self.source} {problem}. Its columns are: {listed(self.header, 30)}", **answer)

    def lacks(self, name: str, setting: str) -> Question:
        return self.error(f"has no column {quoted(name)}; correct {setting}")

    def find(self, name: str) -> int | None:
        """The first column with this name, in any letter case and punctuation."""
        return next((at for at, written in enumerate(self.header) if key(written) == key(name)), None)

    def with_units(self, units: Mapping[str, str]) -> Table:
        known = {key(name): unit for name, unit in units.items()}
        return replace(self, header=[f"{n} ({known[key(n)]})" if key(n) in known else n for n in self.header])

    def with_column(self, name: str, sources: Sequence[int], make: Callable[..., Any]) -> Table:
        """With one more column, which `make` computes from the cells of `sources`."""
        added = len(self.header)

        def blocks(wanted: Sequence[int], labels: Sequence[int]) -> Iterator[Block]:
            for block in self.blocks(sorted({*wanted, *sources} - {added}), labels):
                if added in wanted:
                    block.columns[added] = as_arrow(make(*(block.columns[source] for source in sources)))
                yield block

        return replace(self, header=[*self.header, name], blocks=blocks)

    def peek(self, columns: Sequence[int]) -> Iterator[Block]:
        """Blocks for a look ahead. Whatever is wrong with the rows is for the reading itself to report."""
        with suppress(InputError):
            yield from self.blocks(sorted(set(columns)), columns)


class Sheet(NamedTuple):
    """Rows of cells, before it is settled which of them is the header."""

    source: str
    rows: list[list[str]]
    """The first few."""
    table: Callable[..., Table]
    """`table()` finds the header. `table(header, skip)` takes this one, for what follows `skip` rows."""

    @classmethod
    def of(cls, table: Table) -> Sheet:
        return cls(
            table.source, [table.header], lambda header=table.header, skip=1: replace(table, header=header)
        )

    def has(self, *names: str) -> bool:
        """Whether the top row has all these names, in any letter case and punctuation."""
        return any(set(map(key, names)) <= set(map(key, row[:200])) for row in self.rows[:1])

    def below(self, titles: int) -> Sheet:
        def table(header: list[str] | None = None, skip: int = 0) -> Table:
            return self.table() if header is None else self.table(header, titles + skip)

        return Sheet(self.source, self.rows[titles:], table)


def bad_row(problem: str) -> NoReturn:
    raise Question(
        f"{problem}. Or leave such rows out, with {option('skip_bad_rows', True)}", skip_bad_rows=True
    ) from None


@contextmanager
def as_damage(source: str, kind: str) -> Iterator[None]:
    """Libraries meet a damaged file with errors of every type; Rust's panics are not even Exceptions."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:
        cause = printable(f"{type(error).__name__}: {error}"[:600])
        raise InputError(f"{source} is not a whole {kind} file ({cause}); save it again") from error


def texts(values: Any) -> list[str]:
    return [tidy(v.decode(errors="replace") if isinstance(v, bytes) else str(v)) for v in values]


def is_text(column: pa.Array) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def distinct(column: pa.Array) -> tuple[pa.Array, Array]:
    """A column's different values as text, and each row's index among them. A null is blank."""
    if pa.types.is_null(column.type):
        column = column.cast(pa.string())
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    values = encoded.dictionary
    if pa.types.is_floating(values.type):
        # Whole numbers are written out, so that id 7.0 is 7 and a long id has no exponent.
        numbers = values.to_numpy(zero_copy_only=False)
        values = pa.array(["" if np.isnan(n) else np.format_float_positional(n, trim="-") for n in numbers])
    return values.cast(pa.string()).fill_null(""), encoded.indices.to_numpy()


def as_arrow(values: Any) -> pa.Array:
    try:
        cells = pa.array(values, from_pandas=True)
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        cells = pa.array([None if value is None else str(value) for value in values], pa.string())
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_string_view(cells.type) or pa.types.is_binary(cells.type):
        cells = cells.cast(pa.string())
    return cells


def columns_table(source: str, header: list[str], columns: Sequence[Any], form: str) -> Table:
    """A table of equally long NumPy or pandas arrays."""
    length = len(columns[0]) if len(columns) else 0
    check_fixes(length, source)
    if any(len(column) != length for column in columns):
        raise InputError(f"{source} has columns of unlike lengths; save it again")

    def blocks(wanted: Sequence[int], labels: Sequence[int]) -> Iterator[Block]:
        step = max(8 * BLOCK_ROWS // max(len(wanted), 8), 1)
        for start in range(0, length, step):
            cells = {column: as_arrow(columns[column][start : start + step]) for column in wanted}
            yield Block(cells, np.arange(start, min(start + step, length)))

    return Table(source, header, blocks, form)


def frame_sheet(frame: Any, source: str, form: str = "a DataFrame") -> Sheet:
    """A pandas DataFrame. Its index is a column too, and an unnamed index of times is the time."""
    header = [
        " ".join(str(level) for level in name).strip() if isinstance(name, tuple) else str(name)
        for name in frame.columns
    ]
    if header == [str(column) for column in range(len(header))]:
        header = [str(column + 1) for column in range(len(header))]
    columns = [frame.iloc[:, column].array for column in range(len(header))]
    if frame.columns.nlevels > 1 and "coords" in frame.columns.names:
        # As pandas would write it: a row for each level, and the index first.
        levels = [
            [str(name), *map(str, frame.columns.get_level_values(name))] for name in frame.columns.names
        ]
        table = columns_table(source, ["frame", *header], [frame.index.to_numpy(), *columns], form)
        return Sheet.of(table)._replace(rows=levels)
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        name = str(name) if name is not None else "time" if values.dtype.kind in "mM" else "index"
        if name not in header:
            header.append(name)
            columns.append(values.array)
    return Sheet.of(columns_table(source, header, columns, form))
