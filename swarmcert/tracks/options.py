"""What a user can tell the reader. Each option settles one thing that a file can leave open."""

from __future__ import annotations

import io
from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from swarmcert.core.errors import InputError
from swarmcert.core.settings import Settings
from swarmcert.core.wording import option
from swarmcert.tracks.parsing.units import length_unit, time_unit

_PLACES = ("x", "y", "z", "lon", "lat", "latlon", "lonlat")
PARTS = ("time", "date", "frame", "id", "role", *_PLACES, "heading", "confidence", "visible")
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " ", "comma": ",", "semicolon": ";"}
_FORMAT_NAMES = {
    "dlc": "deeplabcut",
    "idtracker.ai": "idtracker",
    "idtrackerai": "idtracker",
    "ads-b": "adsb",
    "csv": "text",
    "xlsx": "excel",
    "ulog": "px4",
    "parquet": "arrow",
}


class Question(InputError):
    """A refusal that options settle. `answer` is one choice of them, with which to look for further ones."""

    def __init__(self, message: str, **answer: Any) -> None:
        super().__init__(message)
        self.answer = answer


class NoPositions(Question):
    """A file may hold no tracks at all."""


class TrackOptions(Settings):
    """How to read a recording. Times are seconds, and speeds are in the recording's length per second."""

    pursuer: tuple[str, ...] = Field((), description="A pursuer's id or role; * is a wildcard. Repeatable.")
    exclude: tuple[str, ...] = Field(
        (), description="An id or role to leave out; * is a wildcard. Repeatable."
    )
    format: str | None = Field(None, description="The format, like deeplabcut or text, if not the one found.")
    body_part: str | None = Field(
        None, description="The tracked point that stands for an animal, or centroid."
    )
    min_confidence: float | None = Field(
        None, ge=0, description="A point less confident than this is missing."
    )
    skip_bad_rows: bool = Field(False, description="Leave out rows that cannot be read, and count them.")
    columns: dict[str, str] = Field(
        {}, description=f"PART=NAME, a column's name or number, for {', '.join(PARTS)}. Repeatable."
    )
    where: dict[str, str] = Field({}, description="NAME=VALUE: read only rows with this value. Repeatable.")
    frame_rate: float | None = Field(None, gt=0, description="Frames per second, where frames are counted.")
    time_unit: str | None = Field(None, description="The unit of the file's times: s, ms, cs, min, days...")
    length_unit: str | None = Field(
        None, description="The unit of the file's positions: m, cm, ft, px, deg..., or metres per unit."
    )
    heading_unit: Literal["radians", "degrees", "compass"] | None = Field(
        None, description="For a heading column: radians or degrees from the x axis, or compass."
    )
    date_format: str | None = Field(
        None, description="day-first, month-first, year-first, or a pattern like %Y%m%d%H%M%S."
    )
    encoding: str | None = Field(None, description="The encoding of text that is not Unicode, like cp1251.")
    separator: str | None = Field(None, description="The character between fields, or tab or space.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark: . or ,")
    missing: tuple[float, ...] = Field((), description="A coordinate that means no fix, like -1. Repeatable.")
    variable: tuple[str, ...] = Field((), description="An array, table or sheet of positions. Repeatable.")
    axes: str | None = Field(None, description="The order of an array's axes, like agent,time,xy.")
    repeats: Literal["refuse", "first", "drop"] = Field(
        "refuse", description="For two positions of one id at one time: refuse, first or drop."
    )
    start: float | None = Field(None, description="The first time to use, in seconds, as inspect prints it.")
    end: float | None = Field(None, description="The last time to use.")
    time_step: float | None = Field(None, gt=0, description="Resample to frames this many seconds apart.")
    max_gap: float | None = Field(
        None, ge=0, description="The longest time between fixes to interpolate over."
    )
    max_speed: float | None = Field(None, gt=0, description="A step faster than this is a tracking jump.")
    min_speed: float | None = Field(None, ge=0, description="At this speed or less a heading is unknown.")
    smoothing: float | None = Field(None, ge=0, description="The seconds over which headings are fitted.")

    @field_validator("pursuer", "exclude", "variable", "missing", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any, info: Any) -> Any:
        several = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        several = [one for one in several if one is not None]
        return several if info.field_name == "missing" else [str(one) for one in several]

    @field_validator("columns", "where", mode="before")
    @classmethod
    def _pairs(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            return {str(key): str(entry) for key, entry in given.items()}
        pairs = [str(pair).partition("=") for pair in (given if isinstance(given, list | tuple) else [given])]
        for key, equals, _ in pairs:
            if not equals:
                raise ValueError(f"{key!r} has no '='; write it like x=east")
        if len({key for key, _, _ in pairs}) < len(pairs):
            raise ValueError("a key is given twice; keep one")
        return {key.strip(): entry.strip() for key, _, entry in pairs}

    @field_validator("columns")
    @classmethod
    def _known_parts(cls, given: dict[str, str]) -> dict[str, str]:
        for part in given:
            if part.lower() not in PARTS:
                raise ValueError(f"unknown part {part!r}; use {', '.join(PARTS)}")
        return {part.lower(): name for part, name in given.items()}

    @field_validator("time_unit", "length_unit", mode="before")
    @classmethod
    def _known_unit(cls, given: Any, info: Any) -> str | None:
        if given is None:
            return None
        timed = info.field_name == "time_unit"
        if (time_unit if timed else length_unit)(str(given)) is None:
            usual = "ns, us, ms, cs, s, min, h, days" if timed else "mm, cm, m, km, in, ft, px, deg"
            raise ValueError(f"unknown unit {given!r}; use {usual}, or a positive number")
        return str(given)

    @field_validator("format")
    @classmethod
    def _plain_name(cls, given: str | None) -> str | None:
        name = given and given.lower()
        return name and _FORMAT_NAMES.get(name, name)

    @field_validator("date_format")
    @classmethod
    def _order_or_pattern(cls, given: str | None) -> str | None:
        if given is None or "%" in given:
            return given
        if (order := given.lower().removesuffix("first").rstrip("-_ ")) not in ("day", "month", "year"):
            raise ValueError(
                f"is {given!r}; give day-first, month-first, year-first or a pattern like %d/%m/%Y"
            )
        return f"{order}-first"

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, given: str | None) -> str | None:
        try:
            io.TextIOWrapper(io.BytesIO(), given or "utf-8")
        except LookupError:
            raise ValueError(f"unknown encoding {given!r}; use a name like cp1252, gbk or utf-16") from None
        return given

    @field_validator("separator")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        if given is None:
            return None
        separator = _SEPARATORS.get(given.lower(), given)
        if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
            raise ValueError(f"is {given!r}; give one character, or tab or space")
        return separator

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.start is not None and self.end is not None and self.start > self.end:
            raise ValueError(f"start ({self.start}) is after end ({self.end}); swap them")
        if self.frame_rate and self.time_unit:
            raise ValueError("frame_rate and time_unit both say what the times count; keep one")
        if ("heading" in self.columns) != (self.heading_unit is not None):
            raise ValueError(
                f"give {option('columns', heading='NAME')} and {option('heading_unit', 'radians')}, degrees "
                "or compass together"
            )
        return self
