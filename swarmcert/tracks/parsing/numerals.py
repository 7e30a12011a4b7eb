"""Numbers as people write them. A table has one decimal mark, which some cell in it must settle."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.text import as_western, tidy
from swarmcert.core.wording import option, quoted
from swarmcert.tracks.options import Question
from swarmcert.tracks.parsing.table import Block, Table, bad_row, is_text
from swarmcert.tracks.parsing.units import Unit, any_unit

_BLANK_WORDS = "na n/a nan -nan nat <na> null none nil missing - -- – — ? ."
_SPREADSHEET_ERRORS = "#n/a #div/0! #value! #num! #ref! #null! #name?"
BLANKS = pa.array(["", *_BLANK_WORDS.split(), *_SPREADSHEET_ERRORS.split()])
_MARK_NAMES = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_ANGLE = re.compile(
    r"(?P<before>[NSEW])?\s*(?P<degrees>\d{1,3}(?:\.\d+)?)"
    r"(?:[°\s]+(?:(?P<minutes>\d+(?:\.\d+)?)(?:['′’\s]+(?:(?P<seconds>\d+(?:\.\d+)?)[\"'′”]*)?)?)?)?"
    r"\s*(?P<after>[NSEW])?"
)


def _grouped(mark: str) -> str:
    return rf"[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})"


def _first(cells: pa.Array, pattern: str, unless: str | None = None) -> int | None:
    found = pc.match_substring_regex(cells, pattern)
    if unless is not None:
        found = pc.and_not(found, pc.match_substring_regex(cells, unless))
    row = pc.index(found, True).as_py()
    return None if row < 0 else int(row)


def without_blanks(cells: pa.Array) -> pa.Array:
    """Text cells trimmed, with null for every usual way of writing 'no value'."""
    cells = pc.utf8_trim_whitespace(cells.cast(pa.string()))
    return pc.if_else(pc.is_in(pc.ascii_lower(cells), BLANKS), pa.scalar(None, pa.string()), cells)


def lenient_numbers(cells: pa.Array) -> Array:
    """For checks, which must not stop the reading: NaN for whatever is not plainly a number."""
    if is_text(cells):
        cells = pc.replace_substring(pc.utf8_trim_whitespace(cells), ",", ".")
        plain = pc.match_substring_regex(cells, r"^-?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?$")
        cells = pc.if_else(plain, cells, None)
    try:
        return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    except pa.ArrowException:
        return np.full(len(cells), np.nan)


def _with_hemisphere(text: str) -> float | None:
    """Degrees, from 7.05W, N41.3 or 41°20'19.5"N."""
    found = _ANGLE.fullmatch(text.replace(",", ".").upper())
    if not found or bool(found["before"]) == bool(found["after"]):
        return None
    degrees, minutes, seconds = (float(found[part] or 0) for part in ("degrees", "minutes", "seconds"))
    if max(minutes, seconds) >= 60:
        return None
    sign = -1 if (found["before"] or found["after"]) in "SW" else 1
    return sign * (degrees + minutes / 60 + seconds / 3600)


def _spelled_out(cell: str, decimal: str, unit: Unit | None) -> float:
    text = unicodedata.normalize("NFKC", tidy(as_western(cell))).replace("−", "-").replace("–", "-")
    if unit and unit.name == "deg" and (angle := _with_hemisphere(text)) is not None:
        return angle
    if (found := re.fullmatch(r"(.*[\d)-])\s*([^\W\d_]+|°)", text)) and unit and any_unit(found[2]) == unit:
        text = found[1]
    if found := re.fullmatch(r"\(([^-]+)\)|([^-]+)-", text):
        text = f"-{found[1] or found[2]}"
    thousands = f"{_OTHER[decimal]} '’"
    if re.fullmatch(rf"[-+]?{_grouped(thousands)}+(?:[{decimal}][0-9]*)?", text):
        text = re.sub(f"[{thousands}]", "", text)
    if _OTHER[decimal] in text or "_" in text:
        raise ValueError(cell)
    return float(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text.replace(",", ".")))


class NumberReader:
    """Turns one table's columns into floats, block by block."""

    def __init__(self, table: Table, decimal: str | None, skip: bool) -> None:
        self.table, self.decimal, self.skip = table, decimal, skip
        self.bad_rows: list[int] = []
        """With `skip`, those of the last block that had a cell that is no number."""

    def __call__(self, block: Block, units: dict[int, Unit | None]) -> dict[int, Array]:
        """The columns in `units`, with NaN for blanks. A cell may repeat its column's unit."""
        self.bad_rows = []
        numbers = {
            column: self._typed(block, column) for column in units if not is_text(block.columns[column])
        }
        if textual := [column for column in units if column not in numbers]:
            cells = without_blanks(pa.concat_arrays([block.columns[c].cast(pa.string()) for c in textual]))
            rows = len(block.rows)

            def place(cell: int) -> str:
                where = self.table.place(block, cell % rows, textual[cell // rows])
                return f"{where}: {quoted(cells[cell].as_py())}"

            self.decimal = self.decimal or self._find_decimal(cells, place)
            read = self._read(cells, place, [units[column] for column in textual])
            numbers |= dict(zip(textual, read.reshape(-1, rows), strict=True))
        return numbers

    def _typed(self, block: Block, column: int) -> Array:
        cells = block.columns[column]
        kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)
        if not any(kind(cells.type) for kind in kinds):
            raise InputError(f"{self.table.place(block, 0, column)} holds {cells.type}; give numbers")
        return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))

    def _find_decimal(self, cells: pa.Array, place: Callable[[int], str]) -> str | None:
        proofs = {}
        for mark, other in _OTHER.items():
            could_group = rf"^[^0-9.,]*{_grouped(mark)}+(?:[{other}][0-9]*)?[^0-9.,]*$"
            proof = _first(cells, rf"[{mark}][0-9]", unless=could_group)
            if proof is None:
                proof = _first(cells, rf"^[^0-9.,]*{_grouped(other)}{{2,}}[^0-9.,]*$")
            if proof is not None:
                proofs[mark] = proof
        if len(proofs) == 2:
            raise InputError(
                f"{place(proofs[','])} needs a decimal comma, but {place(proofs['.'])} needs a decimal "
                "point; use one of them throughout"
            )
        if proofs:
            return next(iter(proofs))
        doubt, point = _first(cells, "[0-9],[0-9]"), _first(cells, r"[0-9]\.[0-9]")
        # 987 beside 1.002 is how a European spreadsheet writes whole pixels.
        european = self.table.separator in (";", "\t")
        if doubt is None and european and _first(cells, "^-?[0-9]{3}$") is not None:
            doubt = point
        if doubt is not None:
            raise Question(
                f"{place(doubt)} could have a decimal mark or a thousands separator; "
                f"give {option('decimal', ',')} or {option('decimal', '.')}",
                decimal=",",
            )
        return None if point is None else "."

    def _read(self, cells: pa.Array, place: Callable[[int], str], units: Sequence[Unit | None]) -> Array:
        decimal = self.decimal or "."
        plain = cells
        if decimal == ",":
            plain = pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".")
        try:
            return np.asarray(plain.cast(pa.float64()).to_numpy(zero_copy_only=False))
        except pa.ArrowInvalid:
            pass
        simple = pc.match_substring_regex(plain, r"^-?[0-9]+(\.[0-9]*)?$").fill_null(True)
        numbers = np.array(pc.if_else(simple, plain, "0").cast(pa.float64()).to_numpy(zero_copy_only=False))
        odd = np.flatnonzero(~simple.to_numpy(zero_copy_only=False))
        rows = len(cells) // len(units)
        for index, cell in zip(odd.tolist(), cells.take(odd).to_pylist(), strict=True):
            try:
                numbers[index] = _spelled_out(cell, decimal, units[index // rows])
            except ValueError:
                if not self.skip:
                    bad_row(f"{place(index)} {self._remedy(cell)}")
                numbers[index] = np.nan
                self.bad_rows.append(index % rows)
        return numbers

    def _remedy(self, cell: str) -> str:
        if self.decimal and re.fullmatch(r"[-+\d.,]+", cell) and _OTHER[self.decimal] in cell:
            return (
                f"is not a number with a decimal {_MARK_NAMES[self.decimal]}; correct it, or give "
                f"{option('decimal')}"
            )
        if (found := re.fullmatch(r".*\d\s*([^\W\d_]+|°)", cell)) and any_unit(found[1]):
            return (
                f"has a unit that its column does not; give {option('length_unit')} or "
                f"{option('time_unit')}, and keep to it"
            )
        return "is not a number; correct it, or leave the cell empty if the value is missing"
