"""OptiTrack Motive's CSV: rigid bodies, bones and markers side by side, with y up."""

from collections import defaultdict
from dataclasses import replace

from swarmcert.core.errors import InputError
from swarmcert.core.wording import listed, option
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.table import Coordinate, Point, Sheet, Table
from swarmcert.tracks.registry import register_format


@register_format("motive", signature=lambda sheet: sheet.has("Format Version", "Take Name"))
def read_motive(sheet: Sheet, options: TrackOptions) -> Table:
    at = next((at for at, row in enumerate(sheet.rows[:12]) if row[:1] == ["Frame"]), 0)
    settings = dict(zip(sheet.rows[0][::2], sheet.rows[0][1::2], strict=False))
    above = [row for row in sheet.rows[1:at] if len(row) > 2]
    if len(above) < 3:
        raise InputError(f"{sheet.source} lacks Motive's rows of types and names; export it with its header")
    if settings.get("Coordinate Space") == "Local" and "Bone" in above[0]:
        raise InputError(f"{sheet.source} has each bone relative to its parent; export global coordinates")
    unit, header = settings.get("Length Units"), list(sheet.rows[at])
    found: dict[tuple[str, str], dict[str, Coordinate]] = defaultdict(dict)
    columns = zip(above[0], above[1], above[-1], header, strict=False)
    for column, (kind, name, measure, axis) in enumerate(columns):
        if column > 1:
            header[column] = f"{name} {measure} {axis}".strip() + f" ({unit})" * (measure == "Position")
        if measure == "Position":
            found[kind, name][axis.lower()] = Coordinate(column, unit)
    # An asset is its rigid body, or else its bones, or else its markers, which are named asset:marker.
    points = [Point(name, "", axes) for (kind, name), axes in found.items() if kind == "Rigid Body"]
    for wanted in ("Bone", "Marker"):
        placed = {point.animal for point in points}
        owned = ((*name.partition(":"), axes) for (kind, name), axes in found.items() if kind == wanted)
        points += [Point(asset, part, axes) for asset, _, part, axes in owned if part and asset not in placed]
    loose = {name: axes for (kind, name), axes in found.items() if kind == "Marker" and ":" not in name}
    table = sheet.table(header, at + 1)
    if points and loose:
        table.notes.append(f"markers of no asset left out: {listed(loose, 4)}")
    if "z" not in options.columns:
        table.notes.append(
            f"y taken as up, Motive's default (for z up, give {option('columns', y='y', z='z')})"
        )
    points = points or [Point(name, "", axes) for name, axes in loose.items()]
    return replace(table, tool="Motive", points=points, columns={"y": "-z", "z": "y"})
