"""Animals side by side, in a table of no named format. A pair of x and y need not be an animal."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection

from swarmcert.core.errors import InputError
from swarmcert.core.text import legible
from swarmcert.core.wording import listed, option, quoted
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing import names
from swarmcert.tracks.parsing.points import body_words, part_choices, with_owners
from swarmcert.tracks.parsing.table import Coordinate, Point, Table

_SUSPECT = re.compile(r"(?i)(?:^|[\W_])(?:[vqw]|[dv]el\w*|dir|direction|heading|size|dim|offset|delta|bbox)$")


def encoding_remedy() -> str:
    return f"give {option('encoding')}, or save the file as UTF-8"


def _question_vectors(animals: list[str], error: Callable[[str], InputError]) -> None:
    """Refuse names like v, or dog_a beside dog. Among many animals with letters for names, v is one more."""
    known = set(animals)
    suspects = [
        who
        for who in animals
        if (_SUSPECT.search(who) and len(animals) < 17)
        or re.sub(r"[\W_]+[^\W\d_]+$|(?<=\d)[^\W\d_]+$", "", who) in known - {who}
    ]
    if suspects and len(suspects) < len(animals):
        raise error(
            f"has x and y for {listed(suspects)}, which may be velocities, rotations or the like; give "
            f"{option('exclude', suspects[0])} for each that is (* is a wildcard), or "
            f"{option('columns', id='none')} if all are animals"
        )


def wide_points(
    table: Table,
    taken: Collection[int],
    has_ids: bool,
    options: TrackOptions,
    error: Callable[[str], InputError],
) -> list[Point]:
    found: dict[str, dict[str, Coordinate]] = {}
    for column, who, axis, unit in names.wide_columns(table.header):
        if column not in taken:
            axes = found.setdefault(legible(who, f"{table.source}: a column's name", encoding_remedy()), {})
            if axis in axes:
                raise error(f"has two columns for the {axis} of {quoted(who)}; rename or remove one")
            axes[axis] = Coordinate(column, unit)
    level = {"x", "y"} if any({"x", "y"} <= axes.keys() for axes in found.values()) else {"lon", "lat"}
    columns = {names.key(name): column for column, name in enumerate(table.header)}

    def beside(who: str, *words: str) -> int | None:
        spellings = (names.key(name) for word in words for name in (who + word, word + who))
        return next((columns[name] for name in spellings if name in columns), None)

    points = [
        Point(who, "", {a: axes[a] for a in axes if a in (*level, "z")}, beside(who, *names.CONFIDENCES))
        for who, axes in found.items()
        # With x, y, z and w it is a quaternion; with w and h, a box.
        if axes.keys() & level
        and not ("z" in axes and beside(who, "w") is not None and beside(who, "h") is None)
        if not names.matching([who], options.exclude)
    ]
    parts = [
        point._replace(animal=None, part=str(point.animal))
        for point in points
        if body_words(point.animal or "")
    ]
    each_an_animal = options.columns.get("id", "").lower() == "none" and not options.body_part
    if not each_an_animal and len({word for part in parts for word in body_words(part.part)}) > 1:
        owned = with_owners(parts)
        if len({part.animal for part in owned}) < len(owned) > 1:
            if not options.body_part:
                raise error(
                    f"has what look like body parts ({listed(p.part for p in parts)}); {part_choices(owned)}"
                )
            others = [point for point in points if not body_words(point.animal or "")]
            return owned + others * (not has_ids)
    if has_ids and points:
        pair = {a: table.header[place.column] for a, place in points[0].axes.items()}
        raise error(
            f"has both an id column and named positions; for a row an animal, say which, as in "
            f"{option('columns', pair)}, or give {option('columns', id='none')} for animals side by side"
        )
    if not each_an_animal:
        _question_vectors([point.animal or "" for point in points], error)
    return points
