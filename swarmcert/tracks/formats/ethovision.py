"""EthoVision XT's raw data: settings, then names and units, for one subject in a file or a sheet."""

from dataclasses import replace

from swarmcert.core.errors import InputError
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.names import key
from swarmcert.tracks.parsing.table import Coordinate, Point, Sheet, Table
from swarmcert.tracks.registry import register_format


@register_format(
    "ethovision",
    signature=lambda sheet: sheet.has("Number of header lines") or sheet.has("Trial time", "X center"),
)
def read_ethovision(sheet: Sheet, options: TrackOptions) -> Table:
    at = next((at for at, row in enumerate(sheet.rows[:-1]) if "xcenter" in map(key, row)), None)
    if at is None:
        raise InputError(f"{sheet.source} has no column X center; export the raw data, with the tracks")
    names, units = sheet.rows[at], sheet.rows[at + 1] + [""] * len(sheet.rows[at])
    has_units = key(units[0]).isalpha()
    units = units if has_units else [""] * len(names)
    header = [
        f"{name} ({unit})" if unit.strip("-") else name for name, unit in zip(names, units, strict=False)
    ]
    where = {name: Coordinate(column, units[column] or None) for column, name in enumerate(names)}
    points = [
        Point(None, part, {a.lower(): where[f"{a} {part}"] for a in "XYZ" if f"{a} {part}" in where})
        for part in (name[2:] for name in names if name.startswith("X "))
    ]
    settings = {key(row[0]): row[1] for row in sheet.rows[:at] if len(row) > 1}
    scene = ", ".join(" ".join(settings[n].split()) for n in ("trialname", "arenaname") if n in settings)
    table, role = sheet.table(header, at + 1 + has_units), settings.get("subjectname", "")
    return replace(table, tool="EthoVision", points=points, role=role, scene=scene or None)
