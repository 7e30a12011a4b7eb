"""PX4's vehicle_local_position, in a ULog or from ulog2csv: north, east and down, in microseconds."""

import contextlib
import functools
import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.tracks.motion.geography import EARTH_RADIUS
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.numerals import lenient_numbers
from swarmcert.tracks.parsing.table import Anchor, Sheet, Table, columns_table
from swarmcert.tracks.registry import SIDE_FILES, register_format

SIDE_FILES[r"(.+)_vehicle_local_position_0\.csv"] = (
    r"\1(?:_(?!vehicle_local_position_0\.)[a-z][a-z0-9_]*_\d+\.csv|\.ulg)"
)
_TOPIC, _GPS = "vehicle_local_position", ("vehicle_gps_position", "sensor_gps")
_ORIGIN = ("ref_lon", "ref_lat", "ref_alt")
_UNITS = {"timestamp": "us", "x": "m", "y": "m", "z": "m", "vx": "m/s", "vy": "m/s"}


def _whole(table: Table, name: str) -> Array:
    at = table.find(name)
    blocks = () if at is None else (lenient_numbers(block.columns[at]) for block in table.peek([at]))
    return np.concatenate([np.empty(0), *blocks])


def _from_one_origin(table: Table, origin: tuple[float, float, float]) -> Table:
    """PX4 may move its origin in flight. Every fix is then measured from the last one."""
    import pyproj

    flatten = pyproj.Proj(proj="aeqd", lon_0=origin[0], lat_0=origin[1], R=EARTH_RADIUS)

    def moved(axis: str, *cells: Any) -> Array:
        own, lon, lat, height = map(lenient_numbers, cells)
        east, north = flatten(lon, lat)
        shift = {"x": north, "y": east, "z": origin[2] - height}[axis]
        return own + np.where(np.abs(lat) > 0, shift, np.nan)

    for axis in "xyz":
        sources = [table.find(name) or 0 for name in (axis, *_ORIGIN)]
        table = table.with_column(axis, sources, functools.partial(moved, axis))
        table.header[sources[0]] = f"old {axis} axis"
    table.notes.append("the origin moved in flight; positions are from the last one")
    return table


def _local_position(table: Table, epoch: float | None) -> Table:
    references = [_whole(table, name) for name in _ORIGIN]
    lon, lat, height = (float(column[-1]) if len(column) else 0.0 for column in references)
    origin = (lon, lat, float(np.nan_to_num(height))) if 0 < abs(lat) <= 90 and abs(lon) <= 180 else None
    placed = origin and all(map(len, references)) and np.abs(references[1]) > 0
    if origin and np.any(placed) and any(np.ptp(column[placed]) > 0 for column in references):
        table = _from_one_origin(table, origin)
    elif resets := np.count_nonzero(np.diff(_whole(table, "xy_reset_counter"))):
        table.notes.append(f"resets of PX4's estimate, at which the position may jump: {resets}")
    if (_whole(table, "timestamp")[:1] > 1e15).any():
        epoch = 0.0  # A simulator's clock is Unix time already.
    flags = [at for at in map(table.find, ("xy_valid", "z_valid")) if at is not None]
    valid = [at for at in flags if (_whole(table, table.header[at]) != 0).any()]
    for at in sorted(set(flags) - set(valid)):
        table.doubts.append(
            f"{table.source}: {table.header[at]} is never set, so PX4 did not trust these positions, which "
            "are read as written; certify a log with a position estimate"
        )
    if valid:
        table = table.with_column(
            "visible", valid, lambda *cells: np.all([lenient_numbers(c) != 0 for c in cells], axis=0)
        )
    columns = {"x": "y", "y": "x", "z": "-z"}
    return replace(table.with_units(_UNITS), tool="PX4", columns=columns, anchor=Anchor(origin, epoch))


@register_format(
    "px4",
    signature=lambda sheet: any(sheet.has("timestamp", *"xyz", name) for name in ("ref_lat", "xy_valid")),
)
def read_csv(sheet: Sheet, options: TrackOptions) -> Table:
    table = _local_position(sheet.table(), None)
    stem, topic, _ = Path(sheet.source).name.partition(f"_{_TOPIC}")
    return replace(table, name=stem if topic else None)


@register_format("px4", ".ulg")
def read_ulog(path: Path, options: TrackOptions) -> Table:
    import pyulog

    with path.open("rb") as stream, contextlib.redirect_stdout(io.StringIO()):
        log = pyulog.ULog(stream, [_TOPIC, *_GPS])
    topics = {topic.name: topic.data for topic in log.data_list if topic.multi_id == 0}
    if _TOPIC not in topics:
        raise InputError(
            f"{path} has no {_TOPIC}; check that the log is whole, and that PX4 logged that topic"
        )
    epoch = None
    for gps in (topics[name] for name in _GPS if "time_utc_usec" in topics.get(name, ())):
        if (timed := gps["time_utc_usec"] > 0).any():
            offsets = gps["time_utc_usec"][timed].astype(float) - gps["timestamp"][timed]
            epoch = float(np.median(offsets)) / 1e6
    table = columns_table(str(path), list(topics[_TOPIC]), list(topics[_TOPIC].values()), "ULog")
    if log.file_corruption:
        table.doubts.append(f"{path} is damaged, and some fixes may be lost or wrong; copy it again")
    return _local_position(table, epoch)
