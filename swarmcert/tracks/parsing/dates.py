"""Dates and times of day. The two are read apart, so that the order of day and month is settled once, by
every date in the recording, and never by the first few rows or by the computer's time zone.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, date, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.wording import option, quoted
from swarmcert.tracks.options import Question, TrackOptions
from swarmcert.tracks.parsing.numerals import without_blanks
from swarmcert.tracks.parsing.table import Block, Table, bad_row, distinct, is_text
from swarmcert.tracks.parsing.units import time_unit

DAY = 86400.0
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_STAMP = (
    r"(?i)^(?:(?P<date>.*?[0-9])(?:T|[\s,_]+|-))?"
    r"(?P<hour>[0-9]{1,3}):(?P<minute>[0-5]?[0-9])(?::(?P<second>[0-5]?[0-9]|60))?(?P<fraction>[.,][0-9]+)?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>[a-z]{1,5})?\s*"
    r"(?:(?P<sign>[-+])(?P<zone_hour>[0-9]{1,2}?):?(?P<zone_minute>[0-9]{2})?)?$"
)
_HAS_DATE = "[0-9][-/. ].*[T ][0-9]+:"
_SPELLING = "is not a date and time that is understood; correct it, or give "


def holds_stamps(cells: pa.Array) -> bool | None:
    """Whether a column of times has dates or clock times rather than numbers; None while it is blank."""
    if not is_text(cells):
        return bool(pa.types.is_temporal(cells.type))
    filled = without_blanks(cells).drop_null()[:100]
    stamps = pc.match_substring_regex(
        filled, r"[0-9]:[0-9]|[0-9][-/ ]\w+[-/ ][0-9]{2}|[0-9]T[0-9]{4}|\.[0-9]+\.[0-9]{4}$"
    )
    grouped = pc.match_substring_regex(filled, r"^[0-9]{1,3}( [0-9]{3})+([.,][0-9]*)?$")
    return bool(pc.mean(pc.and_not(stamps, grouped)).as_py() >= 0.5) if len(filled) else None


def _readings(written: str) -> dict[str, date]:
    """What a date is under each order that it allows."""
    words = re.findall(r"[0-9]+|[^\W\d_]{3,}", written.lower())
    months = [_MONTHS.index(word[:3]) + 1 for word in words if word[:3] in _MONTHS]
    digits = [word for word in words if word.isdigit()]
    if len(digits) == 1 and len(digits[0]) == 8:
        digits = [digits[0][:4], digits[0][4:6], digits[0][6:]]
    if len(digits) + len(months) != 3 or len(months) > 1:
        return {}
    if months:
        digits.insert(1, str(months[0]))
    first, second, third = map(int, digits)
    year = third if len(digits[2]) == 4 else third + (2000 if third < 70 else 1900)
    orders = {"day-first": (year, second, first), "month-first": (year, first, second)}
    if len(digits[0]) == 4:
        orders = dict.fromkeys((*orders, "year-first"), (first, second, third))
    elif months:
        orders["month-first"] = orders["day-first"]
    elif len(digits[2]) != 4:
        orders["year-first"] = (2000 + first, second, third)
    readings = {}
    for order, parts in orders.items():
        with suppress(ValueError, OverflowError):
            readings[order] = date(*parts)
    return readings


class Calendar:
    """Numbers the dates of a recording as they come, and reads them together at the end."""

    def __init__(self, options: TrackOptions) -> None:
        self.order = options.date_format if "%" not in (options.date_format or "%") else None
        self.pattern = None if self.order else options.date_format
        self.unit = time_unit(options.time_unit or "")
        self.skip = options.skip_bad_rows
        self.dates: dict[str, tuple[int, str]] = {}
        self.zones: dict[str, str] = {}

    def read(self, block: Block, column: int, dates: int | None, table: Table) -> tuple[Array, Array]:
        """Seconds into the day and the day's number for each row. `dates` is a separate column, if any."""
        stamps, index = distinct(cells := block.columns[column])
        stamps = without_blanks(stamps)
        if dates is not None and not pc.any(pc.match_substring_regex(stamps, _HAS_DATE)).as_py():
            days, day_index = distinct(block.columns[dates])
            days = pc.replace_substring_regex(without_blanks(days), r"[T ]00:00(:00)?(\.0+)?Z?$", "")
            joined = pc.binary_join_element_wise(days.take(day_index), stamps.take(index), " ")
            stamps, index = distinct(joined)
            stamps = without_blanks(stamps)
        written = stamps
        first_rows = np.empty(len(stamps), np.int64)
        first_rows[index[::-1]] = np.arange(len(index))[::-1]

        def at(stamp: int) -> str:
            return f"{table.place(block, first_rows[stamp], column)}: {quoted(written[int(stamp)].as_py())}"

        if self.pattern and is_text(cells) | pa.types.is_integer(cells.type):
            in_iso = [self._by_pattern(stamp, n, at) for n, stamp in enumerate(stamps.to_pylist())]
            stamps = pa.array(in_iso, pa.string())
        seconds, days = self._split(stamps, at)
        return seconds[index], days[index]

    def _by_pattern(self, stamp: str | None, number: int, at: Callable[[int], str]) -> str | None:
        try:
            return stamp and datetime.strptime(stamp, self.pattern or "").isoformat()
        except (ValueError, re.error):
            if self.skip:
                return None
            bad_row(f"{at(number)} does not match {option('date_format', self.pattern)}; correct one")

    def _split(self, stamps: pa.Array, at: Callable[[int], str]) -> tuple[Array, Array]:
        for spelling, plain in (
            (r"^([0-9]{8})[T_ ]([0-9]{2})([0-9]{2})([0-9]{2})", r"\1T\2:\3:\4"),
            (r"[\x{a0}\x{202f}]", " "),
            (r"^([^:]*)$", r"\1 00:00:00"),
        ):
            stamps = pc.replace_substring_regex(stamps, spelling, plain)
        parts = pc.extract_regex(stamps, _STAMP)
        filled = np.array(stamps.is_valid())

        def spoil(rows: Array, problem: str) -> None:
            if not self.skip and (rows & filled).any():
                bad_row(f"{at(int(np.argmax(rows & filled)))} {problem}")
            filled[rows] = False

        def text(name: str) -> pa.Array:
            return pc.struct_field(parts, name).fill_null("")

        def among(name: str, pattern: str = ".") -> Array:
            return np.asarray(pc.match_substring_regex(text(name), pattern).to_numpy(zero_copy_only=False))

        def number(name: str) -> Array:
            digits = pc.binary_join_element_wise("0", pc.replace_substring(text(name), ",", "."), "")
            return np.asarray(digits.cast(pa.float64()).to_numpy())

        days, index = distinct(text("date"))
        no_date = [bool(day) and day not in self.dates and not _readings(day) for day in days.to_pylist()]
        unread = np.array(parts.is_null()) | np.array(no_date)[index]
        spoil(unread, _SPELLING + option("date_format", "%d/%m/%y %H:%M"))
        hour, halved, dated = number("hour"), among("half"), among("date")
        spoil((halved & (hour > 12)) | (dated & (hour > 24)), "is not a time of day; correct it")
        hour = np.where(halved, hour % 12 + 12 * among("half", "(?i)p"), hour)
        seconds = hour * 3600 + number("minute") * 60
        short = ~dated & ~among("second") & ~halved
        unclear = short & filled & ~(short & among("fraction")).any()
        if self.unit is None and unclear.any():
            raise Question(
                f"{at(int(np.argmax(unclear)))} could be hours:minutes or minutes:seconds; give "
                f"{option('time_unit', 'min')} or s, for its last part",
                time_unit="s",
            )
        if self.unit is None or self.unit.size == 1:
            seconds = np.where(short, seconds / 60, seconds)
        offset = number("zone_hour") * 3600 + number("zone_minute") * 60
        offset[among("sign", "-")] *= -1
        seconds = seconds + number("second") + number("fraction") - offset

        zones = pc.if_else(among("sign") | among("zone", "(?i)^(z|utc|gmt)$"), "UTC", text("zone"))
        for zone in zones.filter(filled).unique().to_pylist():
            self.zones.setdefault(zone, at(int(np.argmax(pc.equal(zones, zone).to_numpy(False) & filled))))
        codes = np.zeros(len(days), np.int32)
        used, firsts = np.unique(index[filled], return_index=True)
        for day, stamp in zip(used.tolist(), np.flatnonzero(filled)[firsts].tolist(), strict=True):
            written = days[day].as_py()
            if written not in self.dates:
                self.dates[written] = len(self.dates), at(stamp)
            codes[day] = self.dates[written][0]
        return np.where(filled, seconds, np.nan), codes[index]

    def _days(self) -> tuple[Array, str | None]:
        """Each date's ordinal, and the order of day and month where that needs saying."""
        readings = [_readings(written) for written in self.dates]
        places = [place for _, place in self.dates.values()]
        orders = [self.order] if self.order else ["day-first", "month-first", "year-first"]
        if not self.order and all(re.fullmatch(r"\d+\.\s*\d+\.\s*\d{4}", written) for written in self.dates):
            orders = ["day-first"] if all("day-first" in reading for reading in readings) else orders
        for reading, place in zip(readings, places, strict=True):
            if not (possible := [order for order in orders if order in reading]):
                raise InputError(
                    f"{place} is not a {' or '.join(orders)} date; correct it or {option('date_format')}"
                )
            orders = possible
        days = np.array([[reading[order].toordinal() for reading in readings] for order in orders])
        if (days == days[0]).all():
            return days[0], orders[0] if len(orders) == 1 else None
        # Only differences matter, so a recording within one day needs no answer.
        if (np.ptp(days - days[0], axis=1) == 0).all():
            return days[0], f"{orders[0]}, though {orders[1]} gives the same intervals"
        unclear = int(np.argmax((days != days[0]).any(axis=0)))
        choices = " or ".join(option("date_format", order) for order in orders)
        raise Question(f"{places[unclear]} is ambiguous; give {choices}", date_format=orders[0])

    def resolve(self, time: Array, codes: Array) -> str:
        """Turn seconds into the day into seconds since the first fix, in place, and say when that was."""
        if len(self.zones) > 1:
            one, other = list(self.zones.values())[:2]
            raise InputError(
                f"{one} and {other} are in different time zones; write both as UTC or with offsets"
            )
        if "" in self.dates:
            if len(self.dates) > 1:
                raise InputError(f"{self.dates[''][1]} has no date, unlike other rows; add it")
            if time.max() < DAY and time.min() < 3 * 3600 and time.max() > 21 * 3600:
                raise InputError(
                    f"{self.dates[''][1]} has no date, and the times may pass midnight; add dates"
                )
            start = float(time.min())
            origin = f"{start // 3600:02.0f}:{start % 3600 // 60:02.0f}:{start % 60:06.3f}"
        else:
            days, order = self._days()
            time += ((days - days.min()) * DAY)[codes]
            start = float(time.min())
            moment = (int(days.min()) - date(1970, 1, 1).toordinal()) * DAY + start
            origin = f"{utc_text(moment)} {next(iter(self.zones))}".strip()
            origin += f" (dates read {order})" if order else ""
        time -= start
        return f"seconds since {origin}"


def utc_text(unix_time: float) -> str:
    try:
        moment = datetime.fromtimestamp(unix_time, UTC).replace(tzinfo=None)
    except (ValueError, OverflowError, OSError):
        return f"Unix time {unix_time:.0f}"
    return moment.isoformat(" ", "milliseconds").removesuffix(".000")
