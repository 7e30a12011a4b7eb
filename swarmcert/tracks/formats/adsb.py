"""ADS-B: exports of Flightradar24, of the OpenSky Network, and of the traffic library."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.sample import Sample
from swarmcert.tracks.parsing.table import Sheet, Table
from swarmcert.tracks.registry import register_format

_FLIGHT = ("Callsign", "Position", "Altitude", "Timestamp")
_GRANULAR = ("receiver_time", "hex", "no_position", "altitude")
_OPENSKY = ("icao24", "baroaltitude")
_TRAFFIC = ("icao24", "altitude", "groundspeed")


def _as_iso(stamps: pa.Array) -> pa.Array:
    """From 07:41:02Z.997. A receiver without a clock reports 1970."""
    stamps = pc.replace_substring_regex(stamps.cast(pa.string()), "^1970-.*", "")
    return pc.replace_substring_regex(stamps, r"Z(\.[0-9]+)$", r"\1Z")


@register_format(
    "adsb", signature=lambda sheet: any(sheet.has(*n) for n in (_FLIGHT, _GRANULAR, _OPENSKY, _TRAFFIC))
)
def read_adsb(sheet: Sheet, options: TrackOptions) -> Table:
    table = sheet.table(sheet.rows[0], 1) if sheet.has(*_FLIGHT) else sheet.table()
    # Several receivers may report one instant.
    table = replace(table, tool="ADS-B", options={"repeats": "first"}, fixes_only=True)
    # A state repeats the last position heard, which belongs to the time when it was heard.
    for heard in filter(sheet.has, ("last_position", "time_position", "lastposupdate")):
        at = table.find(heard) or 0
        if (Sample(table, [at], options).labels(at) >= 0).any():
            table.columns["time"] = heard
    if sheet.has("icao24", "track"):
        table.columns["id"] = "icao24"  # Here, track is the course.
    if sheet.has(*_OPENSKY):
        table.columns["z"] = "baroaltitude"
        return table.with_units({"baroaltitude": "m", "geoaltitude": "m", "velocity": "m/s"})
    if sheet.has(*_FLIGHT):
        at = table.find("Callsign") or 0
        table.name = next((row[at] for row in sheet.rows[1:] if row[at:] and row[at]), None)
        table.columns = {"latlon": "Position", "id": "file"}
    elif sheet.has(*_GRANULAR):
        table = table.with_column("time", [table.find("receiver_time") or 0], _as_iso)
        table.columns = {"id": "hex"}
    return table.with_units({"altitude": "ft", "geoaltitude": "ft", "speed": "kt", "groundspeed": "kt"})
