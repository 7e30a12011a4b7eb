"""What a column's name says: which part of a fix it holds, in what unit, and for which animal."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from swarmcert.core.text import as_western, tidy
from swarmcert.tracks.parsing.units import Unit, length_unit, time_unit


def _axis(letter: str) -> str:
    words = ("pos", "position", "coord", "coordinate", "center", "centre", "centroid", "loc", "location")
    return " ".join([letter, *(f"{word}{letter} {letter}{word}" for word in words)])


CONFIDENCES = ("confidence", "likelihood", "conf", "score", "probability")
FRAME_RATES = ("fps", "framerate", "framespersecond", "samplerate", "samplingrate")

# For each part, groups of names from the most to the least telling. Two of one group are ambiguous.
_USUAL = {
    "time": (
        "time t",
        "timestamp datetime",
        "elapsed elapsedtime timeelapsed simtime trialtime positiont gpstime utctime timeutc timestamputc "
        "datetimeutc utcdatetime acquisitiontime fixtime unixtime epoch times timestamps",
        "seconds secs sec milliseconds millis ms utc ts zeit temps tiempo tempo",
    ),
    "date": ("date", "utcdate dateutc gpsdate datum fecha"),
    "frame": (
        "frame frames frameid frameno framenr framenum framenumber frameidx frameindex",
        "step timestep tick coords",
    ),
    "id": (
        "individuallocalidentifier",
        "individual individualid animal animalid agent agentid subject subjectid identity bird birdid fish "
        "fishid drone droneid uav uavid robot robotid vehicle vehicleid pedestrianid playerid indid",
        "track trackid trajectory trajectoryid trajid particle objectid objid",
        "id ids",
        "taglocalidentifier tag tagid deviceid collarid icao24",
        "name names",
    ),
    "role": ("role roles", "objecttype agenttype", "type kind class category", "species", "team group label"),
    "x": (_axis("x"), "easting utmeasting utmx east"),
    "y": (_axis("y"), "northing utmnorthing utmy north"),
    "z": (
        _axis("z"),
        "altitude alt",
        "heightabovemsl",
        "heightaboveellipsoid",
        "heightraw elevation ele up",
        "height",
    ),
    "lon": ("lon long lng longitude", "locationlong decimallongitude gpslon gpslongitude"),
    "lat": ("lat latitude", "locationlat decimallatitude gpslat gpslatitude"),
    "confidence": (" ".join(CONFIDENCES),),
    "visible": ("visible",),
    "lon side": ("ew eastwest londir lonhemisphere gpslongituderef",),
    "lat side": ("ns northsouth latdir lathemisphere gpslatituderef",),
}
_RANKS = {
    part: {key: rank for rank, keys in enumerate(groups) for key in keys.split()}
    for part, groups in _USUAL.items()
}
_WIDE_AXES = {"x": "x", "y": "y", "z": "z", "alt": "z", "altitude": "z"} | {
    word: part for part in ("lon", "lat") for word in _USUAL[part][0].split()
}
_AXIS = "|".join(sorted(_WIDE_AXES, key=len, reverse=True))
_WIDE_NAMES = [
    re.compile(pattern, re.IGNORECASE | re.DOTALL)
    for pattern in (
        rf"(?P<who>.+?)(?:[\s_.:/-]+pos(?:ition)?)?[\s_.:/-]+(?P<axis>{_AXIS})",
        rf"(?P<axis>{_AXIS})\s*[(\[](?P<who>.+)[)\]]",
        rf"(?:pos(?:ition)?[\s_.]*)?(?P<axis>{_AXIS})(?:[\s_.:/-]+|(?=\d))(?P<who>.+)",
        rf"(?P<who>.*\d)(?P<axis>{_AXIS})",
        r"(?P<who>(?-i:.*[a-z]))(?P<axis>(?-i:[XYZ]))",
    )
]
NOT_A_POSITION = re.compile(
    r"(?:^|[\W_]|(?-i:(?<=[a-z\d])(?=[A-Z])))"
    r"(?:vel|velocity|speed|acc|accel|acceleration|gyro|err|error|std|var|rotation|quaternion|orientation|angular|"
    r"magnetometer|covariance|(?P<name>rot|quat|euler|twist|force|torque))(?:$|[\W_\d])|/s|/dt",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"(.+?)\s*[(\[{]\s*(?:in )?([^(\[{]*?)\s*[)\]}]", re.DOTALL)
_UNIT_INSIDE = re.compile(r"(?i)(.*[a-z])(?:\s*[(\[]([^()\[\]]+)[)\]]|_(mm|cm|km|ft|px)(?=_))[\s_.:-]*(\w.*)")
_SUFFIXED = re.compile(r"(.+?)(?:[\s_]in[\s_]|[\s_./,-]+|(?<=[a-z])(?=[A-Z]))([^\W\d_]+|°)\.?", re.DOTALL)


class Named(NamedTuple):
    stem: str
    unit: str | None
    """As written; it need not be one that is known."""


def key(name: str, *, padding: bool = True) -> str:
    """A name without its letter case, spacing and punctuation; with `padding` false, nor leading zeros."""
    plain = unicodedata.normalize("NFKC", as_western(name)).casefold()
    return re.sub(r"[\W_]+", "", plain if padding else re.sub(r"(?<!\d)0+(?=\d)", "", plain))


def _split(name: str, known: Callable[..., Unit | None]) -> Named:
    name = tidy(name).translate(str.maketrans("（）［］", "()[]"))
    if found := _BRACKETED.fullmatch(name):
        return Named(found[1], as_western(found[2]) or None)
    if (found := _SUFFIXED.fullmatch(name)) and known(found[2], numbers=False):
        return Named(found[1], found[2])
    return Named(name, None)


@functools.lru_cache(maxsize=4096)
def split_unit(name: str, part: str) -> Named:
    """`x (cm)` and `x_cm` as x and cm."""
    timed = part in ("time", "frame", "date")
    if timed and key(name) in ("seconds", "secs", "sec", "milliseconds", "millis", "ms"):
        return Named(name, key(name))
    return _split(name, time_unit if timed else length_unit)


@functools.lru_cache(maxsize=4096)
def rank(name: str, part: str) -> int | None:
    ranks = _RANKS.get(part, {})
    if part in ("id", "role", "visible", "lon side", "lat side"):
        return ranks.get(key(name))
    return ranks.get(key(split_unit(name, part).stem))


def ranked_columns(header: Sequence[str], part: str) -> list[int]:
    """The columns with a usual name for `part`, the most telling first."""
    ranks = {column: found for column, name in enumerate(header) if (found := rank(name, part)) is not None}
    if part == "z" and any(key(name) == "width" for name in header):
        # Beside a width, a height is a bounding box's.
        ranks = {column: found for column, found in ranks.items() if key(header[column]) != "height"}
    return sorted(ranks, key=ranks.__getitem__)


def usual_columns(header: Sequence[str], part: str) -> list[int]:
    """The columns with the most telling of the usual names for `part`."""
    found = ranked_columns(header, part)
    return [column for column in found if rank(header[column], part) == rank(header[found[0]], part)]


def named_columns(header: Sequence[str], written: str, part: str) -> list[int]:
    """The columns that a user means by `written`: a name, with or without its unit, or a number from 1."""
    for same in (
        lambda name: tidy(name) == tidy(written),
        lambda name: key(name) == key(written) != "",
        lambda name: key(split_unit(name, part).stem) == key(written) != "",
    ):
        if found := [column for column, name in enumerate(header) if same(name)]:
            return found
    return [int(written) - 1] if written.isdecimal() and 1 <= int(written) <= len(header) else []


def columns_for(header: Sequence[str], part: str, chosen: dict[str, str]) -> list[int]:
    """The columns that the user chose for `part`, or else those with its usual name."""
    return named_columns(header, chosen[part], part) if part in chosen else usual_columns(header, part)


class WideColumn(NamedTuple):
    column: int
    who: str
    axis: str
    unit: str | None


def wide_columns(header: Sequence[str], *, every: bool = False) -> list[WideColumn]:
    """The columns named for an animal and an axis, like `dog_x`, `x_dog`, `x3`, `dog x (m)` or `x(m)_dog`.

    With `every`, also those whose names say that they are no positions.
    """
    columns = []
    for column, name in enumerate(header):
        inside = _UNIT_INSIDE.fullmatch(name)
        if inside and length_unit(inside[2] or inside[3], numbers=False):
            name = f"{inside[1]} {inside[4]} ({inside[2] or inside[3]})"
        stem, unit = _split(name, length_unit)
        for text, its_unit in ((stem, unit), (tidy(name), None)):
            found = next(filter(None, (pattern.fullmatch(text) for pattern in _WIDE_NAMES)), None)
            if found:
                who = found["who"]
                if every or not NOT_A_POSITION.search(f"{who} {its_unit}"):
                    columns.append(WideColumn(column, who, _WIDE_AXES[found["axis"].lower()], its_unit))
                break
    # A lone match, like tax_y or x_offset, is a coincidence, unless others show that the table is wide.
    axes = Counter(column.who for column in columns)
    return columns if max(axes.values(), default=0) >= 2 else []


def names_positions(header: Sequence[str], chosen: dict[str, str]) -> bool:
    """Whether a row of cells could be the header of a table of tracks."""
    by_name = {part: written for part, written in chosen.items() if not written.isdecimal()}
    ways = (("latlon",), ("lonlat",), ("x", "y"), ("lon", "lat"))
    named = any(all(columns_for(header, part, by_name) for part in parts) for parts in ways)
    return named or bool(wide_columns(header))


def matching(names: Sequence[str], patterns: Sequence[str]) -> list[int]:
    """Which of `names` fit a pattern, in any letter case. * is a wildcard, and 2 is 2.0."""
    either = "|".join(
        ".*".join(map(re.escape, tidy(pattern).split("*"))) + r"(?:\.0+)?" * pattern.isdecimal()
        for pattern in patterns
    )
    return [at for at, name in enumerate(names) if patterns and re.fullmatch(either, name, re.I | re.S)]


def natural_order(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts bird2 before bird10."""
    pieces = re.split(r"([0-9]{1,18})", name)
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], name
