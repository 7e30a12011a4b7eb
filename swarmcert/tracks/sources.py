"""From what a user names (files, folders, DataFrames, arrays) to the reader for each."""

from __future__ import annotations

import glob
import os
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from swarmcert.core.errors import InputError
from swarmcert.core.text import PACKED, tidy
from swarmcert.core.wording import listed, option
from swarmcert.tracks.formats.delimited import read_text
from swarmcert.tracks.formats.netcdf import dataset_table
from swarmcert.tracks.options import NoPositions, TrackOptions
from swarmcert.tracks.parsing.arrays import read_arrays
from swarmcert.tracks.parsing.collector import Collector
from swarmcert.tracks.parsing.names import names_positions, natural_order
from swarmcert.tracks.parsing.numerals import NumberReader
from swarmcert.tracks.parsing.rows import read_rows
from swarmcert.tracks.parsing.table import Sheet, Table, as_damage, frame_sheet
from swarmcert.tracks.registry import SIDE_FILES, file_format, known_formats, table_format, track_suffixes
from swarmcert.tracks.sizes import check_bytes

_OTHER_FORMATS = {
    ".xls .xlsb .ods": "is a kind of spreadsheet that is not read; save it as .xlsx or CSV",
    ".pkl .pickle": "is a pickle, which is never opened because that can run code; save it as CSV or Parquet",
    ".json .geojson .kml .xml .rds .rdata": "is not a format that is read; save it as CSV",
    ".toml": "holds settings, not tracks; give it as the game",
}
_PLAIN_FORMATS = ("text", "arrow", "numpy", "matlab")


def _unpacked(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in PACKED else path


def _in_folder(folder: Path, options: TrackOptions, into: Collector) -> list[Path]:
    entries = sorted(
        (p for p in folder.iterdir() if p.name[0] not in ".~"), key=lambda p: natural_order(p.name)
    )
    suffixes, formats = track_suffixes(), known_formats().values()
    sides = {
        re.sub(r"\\(\d)", lambda group: re.escape(found[int(group[1])]), side)  # noqa: B023
        for main, side in SIDE_FILES.items()
        if any(re.search(re.sub(r"\\\d", "", side) + "$", entry.name) for entry in entries)
        for found in filter(None, (re.fullmatch(main, entry.name) for entry in entries))
    }
    side_file = re.compile("|".join([*sides, r"(?i:read.?me|licen[cs]e|citation).*"]))
    readable = (e for e in entries if not e.is_dir() and _unpacked(e).suffix.lower() in suffixes)
    likely = [entry for entry in readable if not side_file.fullmatch(entry.name)]
    # Beside plain tables and arrays, a workbook or an HDF5 file is likelier a copy, or notes.
    wanted = _PLAIN_FORMATS if options.format is None else (options.format,)
    first = {suffix for known in formats if known.name in wanted for suffix in known.suffixes}
    files = [entry for entry in likely if _unpacked(entry).suffix.lower() in first] or likely
    others = sorted({entry.name for entry in entries} - {file.name for file in files}, key=natural_order)
    if not files:
        raise InputError(
            f"{folder} holds no track file ({', '.join(suffixes)}), only "
            f"{listed(others) or 'nothing'}; name the files, or the folder that holds them"
        )
    stems = {file.stem for file in files}
    if passed := [entry.name for entry in likely if entry.stem not in stems]:
        into.doubts.append(f"{folder}: {listed(passed)} not read; if they hold tracks too, name every file")
    if others := [name for name in others if not name.lower().endswith(".toml")]:
        into.notes.append(f"{folder}: not read: {listed(others)}")
    return files


def _files(given: Path, options: TrackOptions, into: Collector) -> list[Path]:
    given = given.expanduser()
    if not os.path.lexists(given):
        # Windows shells leave wildcards to the program.
        if matches := sorted(glob.glob(str(given)), key=natural_order):
            return [file for match in matches for file in _files(Path(match), options, into)]
        raise InputError(f"{given} does not exist; check the path")
    files = _in_folder(given, options, into) if given.is_dir() else [given]
    for file in files:
        if not file.exists():
            raise InputError(f"{file} is a link to nothing; mend or remove it")
        if not file.is_file():
            raise InputError(f"{file} is not a regular file; save the tracks to one")
    return files


def _open(path: Path, options: TrackOptions) -> Any:
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be read; check its permissions")
    with as_damage(str(path), path.suffix):
        found = file_format(path, options.format)
        for suffixes, problem in _OTHER_FORMATS.items():
            if not found and path.suffix.lower() in suffixes.split():
                raise InputError(f"{path} {problem}")
        return (found.read if found else read_text)(path, options)


def _as_table(data: Any, source: str, options: TrackOptions) -> Any:
    """A `Table`, for whatever has rows and columns."""
    if hasattr(data, "dims") and hasattr(data, "coords"):
        return dataset_table(data, source, options)
    if not hasattr(data, "iloc") and hasattr(data, "to_pandas") and hasattr(data, "schema"):
        data = data.to_pandas()  # Arrow and Polars tables.
    if hasattr(data, "iloc") and hasattr(data, "columns"):
        data = frame_sheet(data, source)
    if not isinstance(data, Sheet):
        return data
    if not (found := table_format(data, options.format)):
        return data.table()
    known, sheet = found
    with as_damage(sheet.source, known.name):
        return known.read(sheet, options)


def _read_sheets(
    sheets: list[tuple[str, Any]], source: str, name: str, alone: bool, options: TrackOptions, into: Collector
) -> None:
    for title, sheet in sheets:
        own = name if len(sheets) == 1 else title if alone else f"{name} {title}"
        try:
            _read(sheet, own, False, options, into, f"{source}, {title}")
        except InputError as error:
            if len(sheets) == 1:
                raise
            choice = option("variable", next(other for other, _ in sheets if other != title))
            error.args = (f"{error}. To read only some sheets or tables, name each, as with {choice}",)
            raise


def _read(
    data: Any, name: str, alone: bool, options: TrackOptions, into: Collector, source: str = ""
) -> None:
    source = source or ("the data" if alone else f"the data for {name!r}")
    if isinstance(data, Path):
        source, data = str(data), _open(data, options)
        if isinstance(data, list):
            return _read_sheets(data, source, name, alone, options, into)
    data = _as_table(data, source, options)
    if isinstance(data, Table):
        # A name that the user gave, in a mapping, outranks the file's own.
        given = name != tidy(_unpacked(Path(source)).stem) or options.columns.get("id") == "file"
        return read_rows(data, name if given else data.name or name, options, into)
    try:
        arrays = {
            str(key): np.ma.filled(array.astype(np.float64), np.nan)
            if np.ma.isMaskedArray(array)
            else np.asarray(array)
            for key, array in (data if isinstance(data, Mapping) else {"positions": data}).items()
        }
    except (TypeError, ValueError) as error:
        raise InputError(f"{source} is not an array ({error}); give paths, a DataFrame or an array") from None
    return read_arrays(arrays, source, name, alone, options, into)


def _named_sources(sources: Any, options: TrackOptions, into: Collector) -> list[tuple[str, Any]]:
    if isinstance(sources, Mapping) and not hasattr(sources, "dims"):
        if names_positions([str(key) for key in sources], options.columns) or options.variable:
            return [("0", sources)]
        return [(str(key), Path(s) if isinstance(s, str | os.PathLike) else s) for key, s in sources.items()]
    several = isinstance(sources, list | tuple) and not any(
        isinstance(s, list | tuple | float | int) for s in sources
    )
    named: list[tuple[str, Any]] = []
    files: dict[Path, Path] = {}
    for number, source in enumerate(sources if several else [sources]):
        if isinstance(source, str | os.PathLike):
            for file in _files(Path(source), options, into):
                files.setdefault(file.resolve(), file)
        else:
            named.append((str(number), source))
    stems = {file: tidy(_unpacked(file).stem) for file in files.values()}
    uses = Counter(stems.values())
    return named + [
        (stem if uses[stem] == 1 else f"{file.absolute().parent.name}/{stem}", file)
        for file, stem in stems.items()
    ]


def _join_axes(named: list[tuple[str, Any]], options: TrackOptions) -> list[tuple[str, Any]] | None:
    """Files like X.csv and Y.csv, each a bare matrix of frames by animals, as one source."""
    if len(named) > 3 or options.columns or not names_positions([name for name, _ in named], {}):
        return None
    matrices = {}
    for name, path in named:
        table = _as_table(_open(path, options), str(path), options) if isinstance(path, Path) else None
        if not isinstance(table, Table) or not all(map(str.isdecimal, table.header)):
            return None
        read, units = NumberReader(table, options.decimal, False), dict.fromkeys(range(len(table.header)))
        blocks = (read(block, units) for block in table.blocks(list(units), ()))
        matrices[name] = np.vstack([np.column_stack([numbers[at] for at in units]) for numbers in blocks])
    return [("0", matrices)]


def collect(sources: Any, options: TrackOptions, most_blocks: int | None = None) -> Collector:
    """Read every source. A mapping gives names to its sources, unless its keys are columns."""
    collector = Collector(options, most_blocks)
    named = _named_sources(sources, options, collector)
    if not named:
        raise InputError("no tracks were given; name a file or a folder")
    paths = [source for _, source in named if isinstance(source, Path)]
    size = sum(path.stat().st_size for path in paths if path.is_file())
    check_bytes(size, str(paths[0]) if len(paths) == 1 else f"the total of the {len(paths)} files")
    for setting, what in (("body_part", "body parts"), ("min_confidence", "confidences")):
        if getattr(options, setting):
            collector.needs(setting, f"the tracks have no {what}; leave out {option(setting)}")
    named = _join_axes(named, options) or named
    for name, source in named:
        try:
            _read(source, name, len(named) == 1, options, collector)
        except NoPositions as error:
            if not (others := [path.name for path in paths if path is not source]):
                raise
            raise NoPositions(
                f"{source if isinstance(source, Path) else name} may hold no tracks; if so, name only the "
                f"files that do, among {listed(others, 6)}. Otherwise: {error}"
            ) from None
    return collector
