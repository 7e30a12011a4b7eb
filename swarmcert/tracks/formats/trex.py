"""TRex: a file an animal, as .npz or CSV. Its plain X and Y are the head, and X#wcentroid is the centroid."""

import re
import zipfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from swarmcert.core.wording import option
from swarmcert.tracks.formats.numpy_files import read_numpy
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.table import Coordinate, Point, Sheet, Table, columns_table
from swarmcert.tracks.registry import SIDE_FILES, register_format

SIDE_FILES[r"(.+)_(?:id|fish)\d+\.(?:npz|csv)"] = (
    r"\1_(?:posture|recognition|visual_field|statistics|memory|tracklet_images|heatmap|tags).*"
)
_AXIS = re.compile(r"(?i)([XY])(?:#(\w+))?\s*(?:[(（](\w+)[)）])?")
_CENTROID = re.compile(r"(?i)X#[wp]?centroid")


def _with_points(table: Table, unit: str | None, options: TrackOptions) -> Table:
    parts: dict[str, dict[str, Coordinate]] = defaultdict(dict)
    for column, name in enumerate(table.header):
        if found := _AXIS.fullmatch(name):
            parts[found[2] or "head"][found[1].lower()] = Coordinate(column, found[3] or unit)
    if not parts:
        raise ValueError("it has no X#wcentroid")
    points = [Point(None, part, axes) for part, axes in parts.items()]
    # The first release read the head, and a .npz in the file's own unit.
    if "head" in parts and not options.body_part:
        table.doubts.append(
            f"TRex's centroid was read; {option('body_part', 'head')} gives its plain X and Y"
        )
    if unit == "cm" and not options.length_unit:
        table.doubts.append(
            f"TRex's centimetres became metres; {option('length_unit', '1')} keeps its numbers"
        )
    return replace(table.with_units({"time": "s", "timestamp": "us"}), tool="TRex", points=points)


def _is_trex(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return any(map(_CENTROID.match, archive.namelist()))


@register_format("trex", ".npz", signature=_is_trex)
def read_npz(path: Path, options: TrackOptions) -> Table:
    arrays = read_numpy(path, options)
    shape = next(array.shape for name, array in arrays.items() if _AXIS.fullmatch(name))
    columns = {name: array for name, array in arrays.items() if array.shape == shape[:1]}
    # Without a calibration, TRex's centimetres are pixels. Older files do not say whether they had one.
    unit = ("px" if arrays["cm_per_pixel"].item() == 1 else "cm") if "cm_per_pixel" in arrays else None
    table = columns_table(str(path), list(columns), list(columns.values()), "named arrays")
    return _with_points(table, unit, options)


@register_format(
    "trex", signature=lambda sheet: any(_CENTROID.match(c) for row in sheet.rows[:1] for c in row)
)
def read_csv(sheet: Sheet, options: TrackOptions) -> Table:
    table = _with_points(sheet.table(sheet.rows[0], 1), None, options)
    # CSV is rounded, by default to two decimals, which only the microseconds survive.
    told = options.frame_rate or options.time_unit or "frame" in options.columns
    return replace(table, columns={"time": "timestamp"} if sheet.has("timestamp") and not told else {})
