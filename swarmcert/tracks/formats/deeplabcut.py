"""DeepLabCut, and Lightning Pose after it: x, y and likelihood under rows of individuals and body parts."""

from collections import defaultdict
from dataclasses import replace

from swarmcert.core.errors import InputError
from swarmcert.core.wording import quoted
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.names import key
from swarmcert.tracks.parsing.points import one_animals_parts
from swarmcert.tracks.parsing.table import Coordinate, Point, Sheet, Table
from swarmcert.tracks.registry import register_format


def _levels(sheet: Sheet) -> dict[str, list[str]]:
    """The rows of the header, from the top one."""
    if not sheet.rows[0] or key(sheet.rows[0][0]) not in ("scorer", "individuals", "bodyparts"):
        return {}
    return {key(row[0]): row for row in sheet.rows[:6] if row}


@register_format("deeplabcut", signature=lambda sheet: {"bodyparts", "coords"} <= _levels(sheet).keys())
def read_deeplabcut(sheet: Sheet, options: TrackOptions) -> Table:
    levels = _levels(sheet)
    coords = levels["coords"]
    individuals = levels.get("individuals", [""] * len(coords))
    # Triangulated points are in the unit of the calibration, which the file does not give.
    unit = None if "z" in coords else "px"
    header, found = ["frame"], defaultdict[tuple[str, str], dict[str, int]](dict)
    for column, (animal, part, axis) in enumerate(zip(individuals, levels["bodyparts"], coords, strict=True)):
        if not column:
            continue
        header.append(f"{animal} {part} {axis}".strip() + f" ({unit})" * bool(unit and axis in ("x", "y")))
        if axis in ("x", "y", "z", "likelihood") and found[animal, part].setdefault(axis, column) != column:
            raise InputError(f"{sheet.source} has {quoted(header[-1])} twice; restore its row of individuals")
    # "single" holds the points that belong to no individual, such as the arena's corners.
    landmarks = "single" if len({animal for animal, _ in found}) > 1 else None
    points = []
    for (animal, part), at in found.items():
        if animal != landmarks:
            axes = {axis: Coordinate(at[axis], unit) for axis in "xyz" if axis in at}
            points.append(Point(animal or None, part, axes, at.get("likelihood")))
    if "individuals" not in levels:
        points = one_animals_parts(points, sheet.source, options)
    return replace(sheet.table(header, sheet.rows.index(coords) + 1), tool="DeepLabCut", points=points)
