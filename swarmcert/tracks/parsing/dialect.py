"""The shape of a text table, from its first lines: the separator, the header, and where the data start.

The header is the row that names positions, wherever titles and comments put it, and the separator is the one
that makes it do so. Only a table without such a row is judged by its data.
"""

from __future__ import annotations

import csv
import re
from collections import Counter
from typing import NamedTuple

from swarmcert.core.errors import InputError
from swarmcert.core.text import as_western, tidy
from swarmcert.core.wording import option
from swarmcert.tracks.options import NoPositions, TrackOptions
from swarmcert.tracks.parsing import names
from swarmcert.tracks.parsing.units import any_unit

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
COMMENT_MARKS = ("#", "%", "//", "```")
_METADATA_ROWS = 4
_NUMBER = re.compile(r"[-+−(]?[.,]?\d[\d\s.,:/eE+)-]*")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")


class Dialect(NamedTuple):
    source: str
    separator: str
    header: list[str]
    skip: int
    """Lines before the data."""
    header_line: str
    """Joined files repeat it."""
    titles: int
    """Lines above the table that are neither blank nor comments."""


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(line)


def cells_of(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == " " else line.rstrip("\n")
    try:
        return list(map(tidy, next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])))
    except csv.Error:
        return []


def _header_cells(line: str, separator: str) -> list[str]:
    line = re.sub(r'^\s*("?)(?:[#%]+|//)(?![,;|])[ \t]*', r"\1", line)
    cells = cells_of(line, separator)
    if separator != " ":
        return cells
    joined: list[str] = []
    for cell in cells:
        if joined and cell.startswith(("(", "[")):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def is_another_header(comment: str, dialect: Dialect) -> bool:
    """Whether a comment among the rows names the columns anew, so that what follows means something else."""
    for separator in (dialect.separator, " "):
        cells, first = (_header_cells(line, separator) for line in (comment, dialect.header_line))
        if len(cells) == len(first) and cells != first and names.names_positions(cells, {}):
            return True
    return False


def _numbers(cells: list[str]) -> int:
    return sum(_NUMBER.fullmatch(cell) is not None for cell in cells)


def _named_header(lines: list[str], separators: list[str], options: TrackOptions) -> tuple[int, str] | None:
    """The last row that names positions before the data, which a short block of metadata is not."""
    best: tuple[int, str] | None = None
    width = rows_below = 0
    for number, line in enumerate(lines):
        if best and is_comment(line) and not is_comment(lines[best[0]]):
            continue
        splits = {mark: _header_cells(line, mark) for mark in separators if mark in line}
        numeric = {mark for mark, cells in splits.items() if _numbers(cells) > (0 if best else 1)}
        named = (
            mark
            for mark, cells in splits.items()
            if len(cells) > (width if rows_below else 1)
            and mark not in numeric
            and names.names_positions(cells, options.columns)
        )
        if (separator := next(named, None)) is not None:
            best, width, rows_below = (number, separator), len(splits[separator]), 0
        elif best and numeric and not is_comment(line):
            rows_below += 1
            # A table with a time in it is tracks however short it is.
            header = _header_cells(lines[best[0]], best[1])
            if rows_below > _METADATA_ROWS or any(names.usual_columns(header, p) for p in ("time", "frame")):
                break
    return best


def _data_separator(data: list[str], separators: list[str]) -> tuple[str, int] | None:
    for separator in separators:
        width, count = Counter(len(cells_of(line, separator)) for line in data).most_common(1)[0]
        if width > 1 and count > len(data) / 2:
            return separator, width
    return None


def _with_upper_rows(header: list[str], above: list[str], separator: str) -> list[str]:
    """Repeated x, y columns, named for the animals in the row over them."""
    xs = names.usual_columns(header, "x") or names.usual_columns(header, "lon")
    if len(xs) < 2 or len({header[column] for column in xs}) > 1:
        return header
    varying = []
    for line in above:
        filled = cells_of(line, separator) + [""] * len(header)
        for column in range(1, len(header)):
            filled[column] = filled[column] or filled[column - 1]
        if len({filled[column] for column in xs}) > 1:
            varying.append(filled)
    if not varying:
        return header
    return [
        " ".join([*(row[column] for row in varying), name]).strip() if column >= xs[0] or not name else name
        for column, name in enumerate(header)
    ]


def _with_units(header: list[str], line: str, separator: str) -> list[str] | None:
    cells = [as_western(cell).strip("()[] ") for cell in _header_cells(line, separator)]
    if _numbers(cells) or sum(any_unit(cell) is not None for cell in cells) < 2 or len(cells) > len(header):
        return None
    if separator == " " and len(cells) != len(header):
        return None
    titled = list(header)
    for column, (name, unit) in enumerate(zip(header, cells, strict=False)):
        is_label = any(names.usual_columns([name], part) for part in ("id", "role", "visible"))
        if unit.strip("-") and not name.endswith((")", "]")) and not is_label:
            titled[column] = f"{name} ({unit})"
    return titled


def _separators(lines: list[str], options: TrackOptions) -> list[str]:
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE) if lines else None
    chosen = options.separator or (declared[1] if declared and declared[1].isascii() else None)
    return [chosen] if chosen else list(SEPARATORS)


def likely_separator(lines: list[str], options: TrackOptions) -> str:
    """The first that most lines have. It serves to recognise a named format."""
    filled, marks = [line for line in lines[:200] if line.strip()], _separators(lines, options)
    return next((mark for mark in marks if sum(mark in line for line in filled) > len(filled) / 2), marks[0])


def find_dialect(lines: list[str], source: str, options: TrackOptions) -> Dialect:
    separators = _separators(lines, options)
    content = [number for number, line in enumerate(lines) if line.strip() and not is_comment(line)]
    if not content:
        raise InputError(f"{source} has no rows of data; check that the export finished")
    by_data = _data_separator([lines[number] for number in content[-20:]], separators)

    if found := _named_header(lines, separators, options):
        at, separator = found
        header = _header_cells(lines[at], separator)
        if is_comment(lines[at]) and by_data and by_data[1] == len(header):
            separator = by_data[0]
        header = _with_upper_rows(header, lines[max(at - 3, 0) : at], separator)
    elif by_data:
        separator, width = by_data
        rows = {number: cells_of(lines[number], separator) for number in content[:200]}
        first = next((n for n, row in rows.items() if len(row) == width and _numbers(row)), content[0])
        at = max((number for number in range(first) if lines[number].strip()), default=0)
        header = _header_cells(lines[at], separator)
        if at == first or len(header) != width:
            numbered = [str(column + 1) for column in range(width)]
            return Dialect(source, separator, numbered, first, "", content.index(first))
    else:
        raise NoPositions(
            f"{source} does not look like a table: no row names positions, and no separator splits its rows "
            f"evenly; give {option('separator')}, or check that it holds tracks"
        )

    skip = at + 1
    if skip < len(lines) and (with_units := _with_units(header, lines[skip], separator)):
        header, skip = with_units, skip + 1
    rows_below = [cells_of(lines[number], separator) for number in content if number >= skip][:3]
    if rows_below and all(
        len(row) == len(header) + 1 and row[0] == str(count) for count, row in enumerate(rows_below, 1)
    ):
        header = ["", *header]  # R writes row numbers without a name.
    return Dialect(source, separator, header, skip, lines[at].strip(), sum(number < at for number in content))
