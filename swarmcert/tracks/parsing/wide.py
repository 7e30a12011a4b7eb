"""Animals side by side, in a table of no named format. A pair of x and y need not be an animal.

A pair is left out only if its unit, its motion or a plain word says that it is no position, and then a line
says so. In doubt it stays, with a warning: it could be a pursuer.
"""

import re
import warnings
from collections.abc import Collection

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.text import legible
from swarmcert.core.wording import listed, option, quoted
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing import names
from swarmcert.tracks.parsing.points import body_words, part_choices, with_owners
from swarmcert.tracks.parsing.sample import Sample
from swarmcert.tracks.parsing.table import Coordinate, Point, Table

_MOST_COMPARED = 200
_HINT = re.compile(r"(?i)(?:^|[\W_])(?:[vqw]|dir|direction|heading|size|dim|offset|delta|bbox)$")
_NO_LENGTH = re.compile(r"/|-[12]|⁻|^(?:[cm]?ps|kph|mph|g)$")


def encoding_remedy() -> str:
    return f"give {option('encoding')}, or save the file as UTF-8"


def _rates(level: Array, time: Array, frame_rate: float | None) -> tuple[Array, Array]:
    """Whether each pair of `level` (pairs, rows, xy) is each other's rate of change, and circles with it."""
    lag = min(len(time) // 50 + 1, 5)  # A longer difference is less noisy.
    span = time[2 * lag :] - time[: -2 * lag]
    slope = (level[:, 2 * lag :] - level[:, : -2 * lag]) / np.where(span > 0, span, np.nan)[:, None]

    def fit(values: Array, slopes: Array) -> tuple[Array, Array]:
        values, slopes = (np.nan_to_num(part).reshape(len(part), -1) for part in (values, slopes))
        product, size = values @ slopes.T, np.linalg.norm(slopes, axis=1)
        return product / np.outer(np.linalg.norm(values, axis=1), size), product / size**2

    middle = level[:, lag:-lag]
    likeness, scale = fit(middle, slope)
    swing = fit(*(part - np.nanmean(part, axis=1, keepdims=True) for part in (middle, slope)))[0]
    units = [1, 1e3, 1e6, 1e9, frame_rate or 1, np.median(span) / 2 / lag]  # A second, or a frame.
    in_a_unit = np.isclose(scale[..., None], units, rtol=0.1, atol=0).any(axis=2)
    # On a circle round the origin, an animal a quarter of a turn ahead looks just like a velocity.
    return (likeness > 0.98) & (swing > 0.9) & in_a_unit, likeness.T < -0.98


def _by_motion(
    points: list[Point], sample: Sample, time: int | None, rows: Array, rate: float | None
) -> dict[str, str]:
    """What each pair looks like, for those that do not move as an animal does."""
    who = [point.animal or "" for point in points]
    places = [np.column_stack([sample.coordinates(c.column)[rows] for c in p.axes.values()]) for p in points]
    level = np.array([place[:, :2] for place in places])
    spread = np.hypot(*np.nanstd(level, axis=1).T)
    step = np.nanmedian(np.linalg.norm(np.diff(level, axis=1), axis=2), axis=1)
    travels = step < 0.7 * spread
    still = np.isfinite(step) & travels.any() & ~(travels & (spread > 0.01 * np.nanmedian(spread[travels])))
    length = np.array([np.linalg.norm(place, axis=1) for place in places])
    unit_length = np.nanmax(np.abs(length - 1), axis=1) < 2e-3
    looks = {who[at]: "a direction" for at in np.flatnonzero(unit_length & ~unit_length.all())}
    looks |= {who[at]: "scenery or noise" for at in np.flatnonzero(still)}
    rates, circling = _rates(level, sample.times(time)[rows], rate)
    for one, other in np.argwhere(rates & ~np.eye(len(who), dtype=bool)):
        tied = circling[one, other] and not re.search(r"(?i)(?:^|[\W_])v(?:$|[\W_])", who[one])
        looks[who[one]] = f"{'like ' * bool(tied)}the rate of change of {quoted(who[other])}"
    return looks


def _animals(table: Table, points: list[Point], looks: dict[str, str], each_an_animal: bool) -> list[Point]:
    """The points that may be animals. The table is told of the others, and of those in doubt."""
    known, kept, passed, doubted = {point.animal for point in points}, [], [], []
    plain = sum(not names.NOT_A_POSITION.search(who or "") for who in known)
    both = False  # Whether a name and its motion speak against one pair.
    for point in points:
        who = point.animal or ""
        look, word = looks.get(who, ""), names.NOT_A_POSITION.search(who)
        # Beside two other animals, a bare Euler or Twist belongs to neither, and so may be a third.
        if word and not (word["name"] == who and (each_an_animal or (plain > 1 and not look))):
            passed.append(who)
        elif look.startswith("the rate") and not each_an_animal:
            table.doubts.append(
                f"{quoted(who)} was left out as {look}; for an animal, give {option('columns', id='none')}"
            )
        else:
            kept.append(point)
            hinted = word or _HINT.search(who) or re.sub(r"[\W_]+[^\W\d_]+$", "", who) in known - {who}
            if (look or hinted) and (look or not _HINT.fullmatch(who)) and not each_an_animal:
                doubted.append((who, look or "by its name"))
                both |= bool(look and hinted)
    table.notes += [f"not positions, by their names: {listed(passed)}"] * bool(passed)
    if doubted:
        doubt = (
            f"may be no animals: {listed((f'{who} ({look})' for who, look in doubted), 6)}; give "
            f"{option('exclude', doubted[0][0])} for each that is none (* is a wildcard), or "
            f"{option('columns', id='none')} if all are"
        )
        if both:
            raise table.error(f"has pairs that {doubt}", exclude=tuple(dict(doubted)))
        table.doubts.append(f"Some pairs that were read {doubt}")
    return kept


def _pairs(table: Table, taken: Collection[int], options: TrackOptions) -> list[Point]:
    """The columns named for an axis, by owner, unless their units or a w show that they are no places."""
    found: dict[str, dict[str, Coordinate]] = {}
    for column, who, axis, unit in names.wide_columns(table.header, every=True):
        if column not in taken:
            axes = found.setdefault(legible(who, f"{table.source}: a column's name", encoding_remedy()), {})
            if axis in axes and not names.NOT_A_POSITION.search(f"{who} {unit}"):
                raise table.error(f"has two columns for the {axis} of {quoted(who)}; rename or remove one")
            axes.setdefault(axis, Coordinate(column, unit))
    placed = (axes for who, axes in found.items() if not names.NOT_A_POSITION.search(who))
    level = ("x", "y") if any({"x", "y"} <= axes.keys() for axes in placed) else ("lon", "lat")
    columns = {names.key(name): column for column, name in enumerate(table.header)}

    def beside(who: str, *words: str) -> int | None:
        stems = (who, f"{who} pos", f"{who} position")
        spellings = (names.key(name) for word in words for s in stems for name in (s + word, word + s))
        return next((columns[name] for name in spellings if name in columns), None)

    points, passed = [], []
    for who, axes in found.items():
        # With x, y, z and w it is a quaternion; with w and h, a box.
        turns = "z" in axes and beside(who, "w") is not None and beside(who, "h") is None
        if turns or any(_NO_LENGTH.search(place.unit or "") for place in axes.values()):
            passed.append(who)
        elif axes.keys() & level and not names.matching([who], options.exclude):
            own = {axis: axes[axis] for axis in (*level, "z") if axis in axes}
            points.append(Point(who, "", own, beside(who, *names.CONFIDENCES)))
    table.notes += [f"not positions, by their units or their w: {listed(passed)}"] * bool(passed)
    return points


def wide_points(
    table: Table, taken: Collection[int], ids: list[int], time: int | None, options: TrackOptions
) -> list[Point]:
    """The points in columns like dog_x. With `ids`, a row is one animal's, so it may have only one."""
    points = _pairs(table, taken, options)
    looks, whole = {}, [point for point in points if len(point.axes.keys() - {"z"}) == 2]
    if 1 < len(whole) <= _MOST_COMPARED:
        places = [place.column for point in whole for place in point.axes.values()]
        sample = Sample(table, [time, *ids[:1], *places], options, 5000)
        rows = np.flatnonzero(sample.labels(ids[0]) == 0) if ids else np.arange(sample.count)
        if len(rows := rows[np.argsort(sample.times(time)[rows], kind="stable")]) >= 8:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):  # Empty columns.
                looks = _by_motion(whole, sample, time, rows, options.frame_rate)
    each_an_animal = options.columns.get("id", "").lower() == "none" and not options.body_part
    points = _animals(table, points, looks, each_an_animal)

    parts = [p._replace(animal=None, part=str(p.animal)) for p in points if body_words(p.animal or "")]
    if not each_an_animal and len({word for part in parts for word in body_words(part.part)}) > 1:
        owned = with_owners(parts)
        if len({part.animal for part in owned}) < len(owned) > 1:
            if options.body_part:
                return owned + [point for point in points if not ids and not body_words(point.animal or "")]
            doubt = f"has what look like body parts ({listed(p.part for p in parts)})"
            if ids:
                raise table.error(f"{doubt}; {part_choices(owned)}", body_part=owned[0].part)
            table.doubts.append(f"{table.source} {doubt}, which were read as animals; {part_choices(owned)}")
    if ids and len(points) > 1:
        pair = {axis: table.header[place.column] for axis, place in points[0].axes.items()}
        raise table.error(
            f"has both an id column and named positions; for a row an animal, say which, as in "
            f"{option('columns', pair)}, or give {option('columns', id='none')} for animals side by side",
            columns=pair,
        )
    return points
