"""Tracked points: which are animals, which are parts of one, and which part stands for its animal."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.wording import listed, option, quoted
from swarmcert.tracks.options import Question, TrackOptions
from swarmcert.tracks.parsing.names import key
from swarmcert.tracks.parsing.table import Coordinate, Point, Table, columns_table
from swarmcert.tracks.sizes import check_fixes

_CENTRES = "centroid wcentroid center centre bodycenter bodycentre centerpoint centrepoint"
_BODY = re.compile(
    r"(?:nose|snout|beak|bill|mouth|head|eye|ear|neck|nape|shoulder|thorax|chest|spine|back|body|bodypart|torso|"
    r"trunk|abdomen|belly|hip|pelvis|rump|tail|fin|wing|leg|knee|ankle|foot|paw|hand|wrist|elbow|antenna|"
    r"centroid|center|centre|front|rear|marker|keypoint|kp)(?:base|tip|end|s)?"
)
_SIDES = "left|right|l|r|mid|upper|lower|fore|hind|top|bottom|base|tip"
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W\d_A-Za-z]+")
_SEPARATORS = " _.:/-"


def _body_word(word: str) -> str | None:
    bare = re.sub("^(?:left|right|mid|fore|hind)", "", word.lower())
    return bare if _BODY.fullmatch(bare) else None


def body_words(name: str) -> list[str]:
    """The words that mark a name as a body part's, a side among them."""
    words = _WORD.findall(name)
    side = [words[0].lower()] if len(words) > 1 and words[0].lower() in ("l", "r", "left", "right") else []
    return side + [word for word in map(_body_word, words) if word]


def _owner_first(name: str) -> tuple[str, str]:
    words = _WORD.finditer(name)
    marks = (w for w in words if _body_word(w[0]) or (w.start() and re.fullmatch(_SIDES, w[0].lower())))
    at = next((word.start() for word in marks), 0)
    owner = name[:at].rstrip(_SEPARATORS)
    return ("", name) if re.fullmatch(_SIDES, owner.lower()) else (owner, name[at:])


def _owner_last(name: str) -> tuple[str, str]:
    found = re.fullmatch(r"(.+?)(?:[\s_.:/-]+([^\s_.:/-]+)|(\d+))", name)
    owner = found and (found[2] or found[3])
    return (owner, found[1]) if found and owner and not re.fullmatch(_SIDES, owner.lower()) else ("", name)


def with_owners(points: list[Point]) -> list[Point]:
    """Parts named like B_nose and W_nose, or nose1 and nose2, shared out among their animals."""
    for split, shared in ((_owner_first, ""), (_owner_last, "(?i)nose|snout|head|beak|cent")):
        pairs = [split(point.part) for point in points]
        parts = [part for _, part in pairs if re.match(shared, part)]
        if all(owner for owner, _ in pairs) and len(set(parts)) < len(parts):
            return [
                p._replace(animal=owner, part=part) for p, (owner, part) in zip(points, pairs, strict=True)
            ]
    return points


def as_animals(points: list[Point]) -> list[Point]:
    return [p._replace(animal=f"{p.animal or ''} {p.part}".strip() or None, part="") for p in points]


def part_choices(points: Sequence[Point]) -> str:
    return (
        f"give {option('body_part', points[0].part)} for one of them, {option('body_part', 'centroid')} for "
        f"their mean, or {option('columns', id='none')} if each is an animal"
    )


def choose_parts(points: list[Point], source: str, wanted: str | None) -> tuple[list[Point], str | None]:
    """The points whose mean is each animal's position, an animal's together, and a line that says which."""
    animals: dict[str | None, list[Point]] = defaultdict(list)
    for point in points:
        animals[point.animal].append(point)
    chosen, told = [], None
    for own in animals.values():
        names = [key(wanted)] if wanted else _CENTRES.split()
        found = next(([point] for name in names for point in own if key(point.part) == name), None)
        if not found and own[0].part and wanted and key(wanted) != "centroid":
            raise InputError(
                f"{source} has no body part {quoted(wanted)}; give {option('body_part')} one of "
                f"{listed((point.part for point in own), 30)}, or centroid"
            )
        chosen += found or own
        if len(own) > 1:
            which = found[0].part if found else "the mean of those seen"
            told = (
                f"Body part: {which}, of {listed(p.part for p in own)} ({option('body_part')} changes this)"
            )
    return chosen, told


def pose_table(
    source: str,
    form: str,
    clock: tuple[str, Array],
    position: Array,
    confidence: Array | None,
    animals: Sequence[str | None],
    parts: Sequence[str],
    unit: str | None = "px",
) -> Table:
    """`position` is (time, animal, part, axis), `confidence` (time, animal, part), `clock` a named column."""
    check_fixes(len(position) * len(animals), source)
    if position.shape[1:] not in [(len(animals), len(parts), axes) for axes in (2, 3)] or not position.size:
        raise InputError(
            f"{source} has positions of the shape {position.shape}, unlike its names; save it again"
        )
    header, columns, points = [clock[0]], [clock[1]], []
    for a, animal in enumerate(animals):
        for p, part in enumerate(parts):
            names = list("xyz"[: position.shape[3]])
            axes = {axis: Coordinate(column, unit) for column, axis in enumerate(names, len(header))}
            columns += list(position[:, a, p].T)
            if confidence is not None:
                names.append("confidence")
                columns.append(confidence[:, a, p])
            header += [" ".join(filter(None, (animal, part, name))) for name in names]
            points.append(Point(animal, part, axes, None if confidence is None else len(header) - 1))
    return replace(columns_table(source, header, columns, form), points=points)


def one_animals_parts(points: list[Point], source: str, options: TrackOptions) -> list[Point]:
    """The points of a pose tracker's single-animal project, which people also use for several animals."""
    if options.columns.get("id", "").lower() == "none":
        return as_animals(points)
    asked = options.body_part or "x" in options.columns
    if len(points) > 1 and not asked and not any(body_words(point.part) for point in points):
        names = listed(point.part for point in points)
        raise Question(
            f"{source} tracks {names}, which may be body parts or animals; {part_choices(points)}",
            body_part="centroid",
        )
    return with_owners(points)
