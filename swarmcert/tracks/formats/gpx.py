"""GPX. A file's tracks are one animal's, unless they overlap in time."""

import itertools
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from swarmcert.core.errors import InputError
from swarmcert.core.text import as_western, open_text
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.table import Table, columns_table
from swarmcert.tracks.registry import register_format
from swarmcert.tracks.sizes import MAX_XML_BYTES, check_bytes


def _unix_time(moment: datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


@register_format("gpx", ".gpx")
def read_gpx(path: Path, options: TrackOptions) -> Table:
    import gpxpy

    check_bytes(path.stat().st_size, str(path), MAX_XML_BYTES)
    with open_text(path, options.encoding) as stream:
        text = as_western(stream.read(MAX_XML_BYTES))
    if "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, which could unpack without limit; remove them")
    tracks = gpxpy.parse(text).tracks
    names = [track.name for track in tracks]
    rows = [
        (point.time and _unix_time(point.time), point.longitude, point.latitude, point.elevation, number)
        for number, track in enumerate(tracks)
        for point in track.walk(only_points=True)
    ]
    time, lon, lat, height, track = np.array(rows, np.float64).reshape(-1, 5).T
    timed = np.isfinite(time)
    if not timed.any():
        raise InputError(f"{path} has no track point with a time; export a recorded track, not a route")
    stamps = np.round(time * 1e6).astype("datetime64[us]")
    columns = {"time": stamps, "lon": lon, "lat": lat, "ele (m)": height}
    own_times = (time[timed & (track == n)] for n in np.unique(track[timed]))
    spans = sorted((own.min(), own.max()) for own in own_times)
    if any(later[0] < earlier[1] for earlier, later in itertools.pairwise(spans)):
        labels = [
            name if name and names.count(name) == 1 else f"{path.stem} {n}" for n, name in enumerate(names, 1)
        ]
        columns["id"] = np.array(labels)[track.astype(int)]
    table = columns_table(str(path), list(columns), list(columns.values()), "XML")
    return replace(table, tool="GPX", row_word="point", options={"repeats": "first"})
