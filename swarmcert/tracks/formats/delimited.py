"""Text tables, a few megabytes at a time.

A block whose every line is a plain row goes through Arrow's parser. Any other goes through the `csv` module,
which is slower but can pass over comments and say which line is wrong.
"""

from __future__ import annotations

import csv
import functools
import itertools
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from swarmcert.core.errors import InputError
from swarmcert.core.text import open_text
from swarmcert.core.wording import counted, option
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.dialect import (
    COMMENT_MARKS,
    SEPARATORS,
    Dialect,
    cells_of,
    find_dialect,
    is_another_header,
    is_comment,
    likely_separator,
)
from swarmcert.tracks.parsing.table import Block, Sheet, Table, bad_row
from swarmcert.tracks.registry import register_format, track_suffixes
from swarmcert.tracks.sizes import check_bytes

BLOCK_CHARACTERS = 4_000_000
_LONGEST_LINE = 32_000_000
_HEAD_LINES, _SHEET_ROWS = 1000, 150
Opener = Callable[[], AbstractContextManager[TextIO]]


def _line(stream: TextIO, path: str) -> str:
    line = stream.readline(_LONGEST_LINE)
    if len(line) == _LONGEST_LINE:
        raise InputError(
            f"{path} has a line of over {_LONGEST_LINE:,} characters; give a table with a row a line"
        )
    return line


def _plain_rows(text: str, first: int, dialect: Dialect, columns: Sequence[int]) -> Block | None:
    separator, width = dialect.separator, len(dialect.header)
    marks = [mark for mark in (*COMMENT_MARKS, dialect.header_line, "\ufeff") if mark]
    if any(text.startswith(mark) or (mark[0] in text and f"\n{mark}" in text) for mark in marks):
        return None
    if '"' in text and (' "' in text if separator != " " else "  " in text or "\t" in text):
        return None
    if separator == " ":
        text = re.sub("  +", " ", text.replace("\t", " ")).replace("\n ", "\n").lstrip(" ")
        text = text.replace(" \n", "\n")
    opening = text[: text.find("\n")]
    spare = [width] if opening.endswith(separator) and opening.count(separator) == width else []
    wanted = [str(column) for column in (*columns, *spare)]
    data = text.encode()
    names = [str(column) for column in range(width + len(spare))]
    reading = pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1)
    parsing = pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True)
    as_text = dict.fromkeys(wanted, pa.string())
    converting = pyarrow.csv.ConvertOptions(include_columns=wanted, column_types=as_text, check_utf8=False)
    try:
        table = pyarrow.csv.read_csv(pa.py_buffer(data), reading, parsing, converting)
    except pa.ArrowInvalid:
        return None
    if len(table) != text.count("\n") or (spare and table[str(width)].unique().to_pylist() != [""]):
        return None
    found = {column: table[str(column)].combine_chunks() for column in columns}
    return Block(found, np.arange(first, first + len(table)))


def _awkward_rows(
    text: str, first: int, dialect: Dialect, columns: Sequence[int], labels: Sequence[int], skip: bool
) -> tuple[Block, int, int]:
    """The rows of `text`, how many comments and repeated headers were among them, and how many bad lines."""
    path, separator, width = dialect.source, dialect.separator, len(dialect.header)
    skipped = bad = 0
    opened_at: int | None = None

    def lines() -> Iterator[str]:
        nonlocal skipped, opened_at
        for number, line in enumerate(text.split("\n"), first):
            line = line.lstrip("\ufeff")
            line = line.replace("\t", " ").strip() if separator == " " else line
            # Inside a quoted cell, nothing is a comment.
            if opened_at is None:
                if not line.strip():
                    continue
                # Nor is an id like #7 in the first column.
                an_id = 0 in labels and line.count(separator) >= width - 1 and re.match("[#%][^ ]", line)
                if line.strip() == dialect.header_line or (is_comment(line) and not an_id):
                    if is_another_header(line, dialect):
                        raise InputError(
                            f"{path}, line {number} is a header unlike the first; save each table apart"
                        )
                    skipped += 1
                    continue
                opened_at = number
            yield line + "\n"

    rows, places, needed = [], [], width if separator == " " else max(columns) + 1
    try:
        for row in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
            if any("\n" in cell and cell.count(separator) >= width - 1 for cell in row):
                raise InputError(
                    f"{path}, line {opened_at}: a quotation mark is never closed; close or remove it"
                )
            if len(row) < needed or (len(row) > width and any(cell.strip() for cell in row[width:])):
                if any(cell.strip() for cell in row):
                    if not skip:
                        bad_row(f"{path}, line {opened_at} {_wrong_width(len(row), dialect)}")
                    bad += 1
            else:
                rows.append([row[column] for column in columns])
                places.append(opened_at)
            opened_at = None
    except csv.Error as error:
        raise InputError(f"{path}, line {opened_at}: {error}; look for an unclosed quotation mark") from None
    found = {column: pa.array([row[at] for row in rows], pa.string()) for at, column in enumerate(columns)}
    return Block(found, np.array(places, dtype=np.int64)), skipped, bad


def _wrong_width(fields: int, dialect: Dialect) -> str:
    problem = f"has {counted(fields, 'field')} where the header has {len(dialect.header)}"
    if fields < len(dialect.header):
        return f"{problem}; complete the line, remove it, or start it with #"
    if dialect.separator == ",":
        return f"{problem}; quote values that hold a comma, or separate decimal commas with semicolons"
    return f"{problem}; quote values that hold the separator, or give {option('separator')}"


def _blocks(
    opener: Opener, dialect: Dialect, skip: bool, notes: list[str], columns: Sequence[int], ids: Sequence[int]
) -> Iterator[Block]:
    path, first = dialect.source, dialect.skip + 1
    size = skipped = bad = 0
    # Each column costs a few calls a block, so a very wide table takes more rows at once.
    length = BLOCK_CHARACTERS * min(len(columns) // 2000 + 1, 8)
    with opener() as stream:
        for _ in range(dialect.skip):
            stream.readline()
        while text := stream.read(length) + _line(stream, path):
            check_bytes(size := size + len(text), f"{path}, unpacked so far,")
            open_quote = text.count('"') % 2
            for _ in range(100 * open_quote):
                text += (line := _line(stream, path))
                if line.count('"') % 2 or not line:
                    break
            lines = text.count("\n")
            text = text.rstrip("\n\x1a") + "\n"
            block = _plain_rows(text, first, dialect, columns)
            if block is None:
                block, comments, wrong = _awkward_rows(text, first, dialect, columns, ids, skip)
                skipped, bad = skipped + comments, bad + wrong
            if len(block.rows):
                yield block
            first += lines
    # The rows may be read more than once.
    notes[:] = [note for note in notes if not note.endswith(("rows skipped", "as bad"))]
    notes += [f"{counted(skipped, 'comment or header line')} among the rows skipped"] * bool(skipped)
    notes += [f"{counted(bad, 'line')} with too few or too many fields left out as bad"] * bool(bad)


def text_sheet(source: str, opener: Opener, options: TrackOptions) -> Sheet:
    lines, size = [], 0
    with opener() as stream:
        encoding = stream.encoding and stream.encoding.removesuffix("-sig")
        for line in itertools.islice(iter(lambda: _line(stream, source), ""), _HEAD_LINES):
            lines.append(line)
            if (size := size + len(line)) > 200_000 and len(lines) >= 12:
                break
    if len(re.findall("[\0-\x08]", "".join(lines)[:4000])) > min(size, 4000) / 20 + 8:
        raise InputError(f"{source} is not text; give its format's extension: {', '.join(track_suffixes())}")
    separator = likely_separator(lines, options)

    def table(header: list[str] | None = None, skip: int = 0) -> Table:
        if header is None:
            dialect = find_dialect(lines, source, options)
        else:
            dialect = Dialect(source, separator, header, skip, "", 0)
        marks = SEPARATORS.get(dialect.separator, repr(dialect.separator))
        form = f"{encoding} text separated by {marks}" if encoding else "a spreadsheet"
        notes = [f"{counted(dialect.titles, 'line')} above the table skipped"] if dialect.titles else []
        blocks = functools.partial(_blocks, opener, dialect, options.skip_bad_rows, notes)
        row_word = "line" if encoding else "row"
        return Table(source, dialect.header, blocks, form, row_word, dialect.separator, notes)

    return Sheet(source, [cells_of(line, separator) for line in lines[:_SHEET_ROWS]], table)


@register_format("text", ".csv", ".tsv", ".txt", ".dat", ".tab")
def read_text(path: Path, options: TrackOptions) -> Sheet:
    if path.suffix.lower() == ".zip" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()), f"{path}, unpacked,")
    return text_sheet(str(path), functools.partial(open_text, path, options.encoding), options)
