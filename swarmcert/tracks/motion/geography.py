"""Longitude and latitude to metres, on an azimuthal equidistant map centred on the recording."""

from __future__ import annotations

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.wording import option
from swarmcert.tracks.options import Question
from swarmcert.tracks.parsing.collector import Collector
from swarmcert.tracks.parsing.table import BLOCK_ROWS

EARTH_RADIUS = 6_371_000.0
_FURTHEST = 3_430_000.0
"""Metres from its centre, where the map stretches distances by 5%."""
_MOST_STRAYS = 5


def project(position: Array, heading: Array | None) -> str:
    """Replace the first two columns with metres east and north, and describe the map.

    Away from its centre, the map's north is not true north, so headings are turned to match.
    """
    import pyproj

    lon, lat = position[:, 0], position[:, 1]
    for name, angles, least, most in (("longitude", lon, -180, 360), ("latitude", lat, -90, 90)):
        if (outside := (angles < least) | (angles > most)).any():
            raise InputError(
                f"a {name} is {angles[outside][0]:.10g}, outside {least} to {most} degrees; check that "
                f"longitude and latitude are not swapped, give {option('columns', x='NAME', y='NAME')} if "
                f"they are lengths, or {option('missing')} if it stands for no fix"
            )
    some = slice(None, None, len(lon) // 100_000 + 1)
    # Measured from one fix, longitudes on both sides of the date line have a sensible median.
    east = float(np.median((lon[some] - lon[0] + 180) % 360 - 180) + lon[0] + 180) % 360 - 180
    east, north = round(east, 5), round(float(np.median(lat[some])), 5)
    flatten = pyproj.Proj(proj="aeqd", lon_0=east, lat_0=north, datum="WGS84")
    furthest, strays = 0.0, list[float]()
    for start in range(0, len(lon), BLOCK_ROWS):
        rows = slice(start, start + BLOCK_ROWS)
        x, y = flatten(lon[rows], lat[rows])
        if heading is not None:
            bearing = 90 - np.degrees(heading[rows])
            onward = pyproj.Geod(ellps="WGS84").fwd(lon[rows], lat[rows], bearing, np.full(len(x), 10.0))
            ahead = flatten(*onward[:2])
            heading[rows] = np.where(np.isfinite(bearing), np.arctan2(ahead[1] - y, ahead[0] - x), np.nan)
        strays += np.unique(lon[rows][np.hypot(x, y) > _FURTHEST])[: _MOST_STRAYS + 1].tolist()
        lon[rows], lat[rows] = x, y
        furthest = max(furthest, float(np.hypot(lon[rows], lat[rows]).max()))
    stretch = 1 / np.sinc(furthest / EARTH_RADIUS / np.pi) - 1
    if strays:
        few = tuple(strays) * (len(strays) <= _MOST_STRAYS)
        remedy = f"give {' '.join(option('missing', one) for one in few)} for" if few else "remove"
        raise Question(
            f"a fix lies {furthest / 1000:,.0f} km from the middle of the recording, too far for one flat "
            f"map; {remedy} stray fixes, or choose a part with {option('start')} and {option('end')}",
            missing=few,
        )
    error = f"; distances are stretched by up to {stretch:.1%}" if stretch >= 0.001 else ""
    return f"Projected to metres east and north of longitude {east}, latitude {north} (WGS84){error}"


def join_frames(collector: Collector, time: Array, position: Array) -> None:
    """Put loggers that each have their own origin and clock on the first one's."""
    import pyproj

    anchors, notes, doubts = list(collector.anchors.values()), collector.notes, collector.doubts
    collector.spans.clear()
    origins = [anchor.origin for _, anchor in anchors if anchor.origin]
    epochs = [anchor.epoch for _, anchor in anchors if anchor.epoch is not None]
    if len(origins) == len(anchors):
        maps = [pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, R=EARTH_RADIUS) for lon, lat, _ in origins]
        for (rows, _), own, origin in zip(anchors[1:], maps[1:], origins[1:], strict=True):
            degrees = own(position[rows, 0], position[rows, 1], inverse=True)
            position[rows, 0], position[rows, 1] = maps[0](*degrees)
            position[rows, 2:] += origin[2] - origins[0][2]
        notes.append(
            f"Positions are from the first log's origin, longitude {origins[0][0]}, latitude {origins[0][1]}"
        )
    else:
        doubts.append(
            "Not every log places its origin on the map, so all were taken to share one; unless they do, the "
            "distances between vehicles are wrong: convert them to one frame"
        )
    if len(epochs) == len(anchors):
        for (rows, _), epoch in zip(anchors, epochs, strict=True):
            time[rows] += epoch
    else:
        doubts.append(
            "Each log counts time from its own start-up, and all were taken to share one; unless they do, "
            "give the ULog files, whose GPS time joins them"
        )


def question_degrees(position: Array) -> None:
    """Refuse unlabelled coordinates that sit, like degrees, in a tiny patch far from the origin."""
    lowest, highest = position[:, :2].min(axis=0), position[:, :2].max(axis=0)
    extent, offset = (highest - lowest).max(), np.maximum(-lowest, highest)
    if 0 < extent < offset.max() / 200 and 1 < offset.max() <= 180 and offset.min() <= 90:
        raise Question(
            f"the positions all lie within {extent:.2g} of ({lowest[0]:.6g}, {lowest[1]:.6g}), as degrees "
            f"would; give {option('length_unit', 'deg')} if x is longitude and y is latitude, or "
            f"{option('length_unit', 'm')} if they are lengths",
            length_unit="m",
        )
