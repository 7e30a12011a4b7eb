"""Excel workbooks. Each sheet is read as its text would be, so titles, units and named formats work alike."""

import csv
import functools
import io
import re
import zipfile
from pathlib import Path
from typing import Any

from swarmcert.core.errors import InputError
from swarmcert.core.wording import listed, option
from swarmcert.tracks.formats.delimited import text_sheet
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.table import Sheet
from swarmcert.tracks.registry import register_format
from swarmcert.tracks.sizes import MAX_CELLS, MAX_XML_BYTES, check_bytes


def _check_size(path: Path) -> None:
    """A sheet is loaded as a full rectangle, so two cells in far corners would fill the memory."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_bytes(size, f"{path}, unpacked,", MAX_XML_BYTES)
        for name in archive.namelist():
            text = archive.read(name)
            letters = set(re.findall(rb"""\br=["']([A-Za-z]+)\d""", text))
            numbers = (functools.reduce(lambda n, c: 26 * n + c - 64, word.upper(), 0) for word in letters)
            width = max(numbers, default=0)
            height = max(map(int, set(re.findall(rb"""\br=["'][A-Za-z]*(\d+)""", text))), default=0)
            if width * height > MAX_CELLS:
                raise InputError(
                    f"{path} has a sheet of {height:,} rows by {width:,} columns, over the limit of "
                    f"{MAX_CELLS:,} cells; remove stray cells, or save it as CSV"
                )


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return value.replace("\n", " ")
    if hasattr(value, "total_seconds"):
        return f"{value.total_seconds()} s"
    return int(value) if isinstance(value, float) and value.is_integer() else value


@register_format("excel", ".xlsx", ".xlsm")
def read_workbook(path: Path, options: TrackOptions) -> list[tuple[str, Sheet]]:
    import python_calamine

    _check_size(path)
    sheets, as_csv = [], options.model_copy(update={"separator": ","})
    with python_calamine.CalamineWorkbook.from_path(str(path)) as book:
        if unknown := set(options.variable) - set(book.sheet_names):
            raise InputError(
                f"{path} has no sheet {listed(unknown)}; give {option('variable')} one of "
                f"{listed(book.sheet_names)}"
            )
        for name in options.variable or book.sheet_names:
            text = io.StringIO()
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            csv.writer(text, lineterminator="\n").writerows(
                map(_cell, row) if any(value != "" for value in row) else [] for row in rows
            )
            if text.getvalue().strip():
                source = f"{path}, sheet {name}" if len(book.sheet_names) > 1 else str(path)
                opener = functools.partial(io.StringIO, text.getvalue())
                sheets.append((name, text_sheet(source, opener, as_csv)))
    if not sheets:
        raise InputError(f"{path} has no rows of data; check that the export finished")
    return sheets
