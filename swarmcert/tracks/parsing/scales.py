"""What a file's numbers measure. An option outranks a header; what looks mislabelled is questioned."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.wording import option, quoted
from swarmcert.tracks.options import Question, TrackOptions
from swarmcert.tracks.parsing.layout import Layout
from swarmcert.tracks.parsing.names import rank
from swarmcert.tracks.parsing.table import Table
from swarmcert.tracks.parsing.units import Unit, length_unit, time_unit

_DEGREES, _METRES = Unit("deg", 1.0, "deg"), Unit("m", 1.0, "m")
_SERIAL_DAYS = ((25_000, 60_000), (719_000, 760_000), (2_440_000, 2_480_000))  # Excel, MATLAB, Julian


class HasTimes(InputError):
    """A frame rate was given for a source that has its own times."""


def ask_for_unit(problem: str) -> Question:
    return Question(f"{problem} give {option('length_unit')}", length_unit="m")


class Kind(NamedTuple):
    """What all the sources of one recording must share."""

    unit: str | None
    """m, px or deg; None where the file does not say."""
    dimensions: int


@dataclass
class Scales:
    """The unit of each coordinate column."""

    units: dict[int, Unit | None]
    kind: Kind
    missing: tuple[float, ...]
    signs: tuple[int, ...] = (1,)
    assumed: Unit | None = None
    """The unit taken for heights that state none."""

    @classmethod
    def of_array(cls, dimensions: int, options: TrackOptions) -> Scales:
        unit = length_unit(options.length_unit or "")
        height = _METRES if unit and unit.base == "deg" else unit
        units = dict(enumerate([unit, unit, height][:dimensions]))
        return cls(units, Kind(unit and unit.base, dimensions), options.missing)

    @classmethod
    def of_table(cls, table: Table, layout: Layout, options: TrackOptions) -> Scales:
        chosen = length_unit(options.length_unit or "")
        written: dict[int, Unit | None] = {}
        for column, text, _ in layout.coordinates:
            written[column] = length_unit(text or "", numbers=False)
            if text and not written[column] and not chosen and not layout.geographic:
                place = f"{table.source}, column {quoted(table.header[column])}"
                raise ask_for_unit(f"{place}: {quoted(text)} is not a known unit;")
        level = [place.column for point in layout.points for place in list(point.axes.values())[:2]]
        heights = [place.column for point in layout.points for place in list(point.axes.values())[2:]]
        stated = [unit for column in level if (unit := written[column])]
        units: dict[int, Unit | None]
        if layout.geographic or ((leading := chosen or next(iter(stated), None)) and leading.base == "deg"):
            angle, height = (chosen, None) if chosen and chosen.base == "deg" else (None, chosen)
            units = {column: angle or written[column] or _DEGREES for column in level}
            units |= {column: height or written[column] or _METRES for column in heights}
            bases = {unit.base for column in level if (unit := units[column])}
        else:
            # A lone 'z (m)' says nothing of x and y, but 'x (cm)' speaks for a bare y and z.
            units = {column: chosen or written[column] or leading for column in written}
            bases = {unit.base for unit in units.values() if unit} if leading else set()
            if not leading and any(unit and unit.size != 1 for unit in units.values()):
                bases = {"none", "some"}
        if len(bases) > 1:
            raise ask_for_unit(f"{table.source} has coordinates in unlike units;")
        units = {place.column: units[place.column] for place in layout.coordinates}
        # A bare z belongs with its x and y, but an altitude may well be in feet.
        bare = heights and not written[heights[0]] and not (chosen and chosen.base != "deg")
        apart = bare and ("deg" in bases or (len(layout.points) == 1 and rank(table.header[heights[0]], "z")))
        kind = Kind(next(iter(bases), None), 2 + bool(heights))
        signs = tuple(place.sign for place in layout.coordinates)
        return cls(units, kind, options.missing, signs, units[heights[0]] if apart else None)

    @property
    def meaning(self) -> str:
        names = list(dict.fromkeys(unit.name for unit in self.units.values() if unit))
        if self.kind.unit is None:
            return f"positions as written, in no stated unit ({option('length_unit')} gives one)"
        converted = any(unit and unit.base == "m" and unit.size != 1 for unit in self.units.values())
        told = f"positions in {' and '.join(names)}" + ", converted to metres" * converted
        if self.assumed:
            unit = "metres" if self.assumed.name == "m" else self.assumed.name
            told += f"; heights state no unit, so {unit} are assumed"
        return told

    def apply(self, position: Array) -> Array:
        """(rows, animals, axes) in the base unit, with NaN for the numbers that mean no fix."""
        position = np.array(position, dtype=np.float64)
        if self.missing:
            position[np.isin(position, self.missing)] = np.nan
        sizes = np.array([unit.size if unit else 1.0 for unit in self.units.values()]) * self.signs
        position *= sizes.reshape(-1, self.kind.dimensions)
        return position


def time_scale(
    counts: Array, written: str | None, counts_frames: bool, source: str, options: TrackOptions
) -> tuple[float, str]:
    """How many of a file's time units make a second, and a phrase that says so."""
    unit = time_unit(options.time_unit or written or "", numbers=bool(options.time_unit))
    counts = counts[np.isfinite(counts)]
    if options.frame_rate:
        timed = not counts_frames and (unit.base == "s" if unit else bool((counts % 1).any()))
        if timed:
            raise HasTimes(
                f"{source} has times, not frame numbers; leave out {option('frame_rate')} "
                f"({option('time_step')} resamples, and {option('columns', frame='NAME')} says that a column "
                "counts frames)"
            )
        return options.frame_rate, f"frames at {options.frame_rate:g} a second"
    if unit.base == "frames" if unit else counts_frames:
        raise Question(
            f"{source} counts frames or rows, but does not say how fast; give {option('frame_rate')}, in "
            f"frames per second (or {option('columns', time='NAME')}, if a column holds times)",
            frame_rate=30.0,
        )
    if unit:
        return (round(1 / unit.size, 6) if unit.size < 1 else 1 / unit.size), f"times in {unit.name}"
    first, steps = float(counts[0]) if len(counts) else 0.0, np.diff(np.unique(counts[:100_000]))
    if written and written.lower() not in ("utc", "gmt", "unix", "epoch"):
        likely, problem = "s", f"{quoted(written)} is not a known unit of time"
    elif abs(first) > 1e11:
        likely = "ms" if abs(first) < 1e14 else "us" if abs(first) < 1e17 else "ns"  # As Unix time.
        problem = f"the time {first:.0f} is too large for seconds"
        problem += f" (for a date, give {option('date_format', '%Y%m%d%H%M%S')})" * (1e13 < first < 1e14)
    elif len(steps) and np.median(steps) < 9e-4 and any(low < first < high for low, high in _SERIAL_DAYS):
        likely, problem = "days", f"the time {first} may be a serial date"
    else:
        return 1.0, f"times taken as seconds ({option('time_unit')} or {option('frame_rate')} changes this)"
    raise Question(
        f"{source}: {problem}; give {option('time_unit', likely)}, or its true unit", time_unit=likely
    )
