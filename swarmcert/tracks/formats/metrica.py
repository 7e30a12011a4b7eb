"""Metrica Sports' CSV: a name over each pair of x and y, which are shares of the pitch's length and width."""

import re
from dataclasses import replace

from swarmcert.core.wording import option
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.table import Coordinate, Point, Sheet, Table
from swarmcert.tracks.registry import register_format


def _header_row(sheet: Sheet) -> int | None:
    for at, row in enumerate(sheet.rows[:4]):
        if row[:3] == ["Period", "Frame", "Time [s]"] and row[3:] and not any(row[4::2]):
            return at
    return None


@register_format("metrica", signature=lambda sheet: _header_row(sheet) is not None)
def read_metrica(sheet: Sheet, options: TrackOptions) -> Table:
    at = _header_row(sheet) or 0
    names = [re.sub(r"\s+", "", name) for name in sheet.rows[at][3::2] if name]
    header = [*sheet.rows[at][:3], *(f"{name} {axis}" for name in names for axis in "xy")]
    points = [
        Point(name, "", {"x": Coordinate(3 + 2 * n, None), "y": Coordinate(4 + 2 * n, None)})
        for n, name in enumerate(names)
    ]
    doubts = [
        "Metrica's x and y are shares of the pitch's length and width, so a distance across counts for more "
        "than one along; multiply them by the pitch's size"
    ]
    if "Ball" in names and "ball" not in map(str.lower, options.exclude + options.pursuer):
        doubts.append(f"The ball is read as an agent; {option('exclude', 'Ball')} leaves it out")
    return replace(sheet.table(header, at + 1), tool="Metrica", points=points, doubts=doubts)
