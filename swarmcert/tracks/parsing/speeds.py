"""The speeds that a file itself states, held against its units and its clock."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.wording import listed, option
from swarmcert.tracks.parsing.layout import Layout
from swarmcert.tracks.parsing.names import key
from swarmcert.tracks.parsing.numerals import lenient_numbers
from swarmcert.tracks.parsing.scales import Scales
from swarmcert.tracks.parsing.table import Table
from swarmcert.tracks.parsing.units import Unit, length_unit, time_unit

_COMPONENTS = "v{0} vel{0} velocity{0} {0}vel {0}velocity speed{0} {0}speed d{0}dt"
_SPEEDS = "speed groundspeed velocity gpsspeed"
_ON_MAPS = {"km/h": 1 / 3.6, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704} | dict.fromkeys(
    ("kt", "kts", "kn", "knots"), 1852 / 3600
)
_UNIT = re.compile(r"[(\[]([^)\]]*)[)\]]")
_ROOM = 1.4


def _sizes(name: str, unit: Unit | None, geographic: bool) -> tuple[float, ...]:
    """What one unit of a column of speeds may be, in the recording's length a second."""
    written = found[1].strip().lower() if (found := _UNIT.search(name)) else ""
    length, _, time = written.partition("/")
    per, over = length_unit(length, numbers=False), time_unit(time, numbers=False)
    metric = geographic or (unit is not None and unit.base == "m")
    if metric and written in _ON_MAPS:
        return (_ON_MAPS[written],)
    if metric and per and over and (per.base, over.base) == ("m", "s"):
        return (per.size / over.size,)
    if geographic:
        return (1.0, *_ON_MAPS.values())
    return (1.0, unit.size if unit else 1.0, *([per.size] if per else []))


def _speed_columns(table: Table, layout: Layout) -> list[int]:
    """The first animal's velocity along its two level axes, or else its speed."""
    point = layout.points[0]
    who = key((point.animal or "") + point.part)
    stems = {key(_UNIT.sub("", name)): column for column, name in enumerate(table.header)}
    y_up = "y" in point.axes and key(_UNIT.sub("", table.header[point.axes["y"].column])).endswith("z")
    for choice in ([_COMPONENTS.format(axis) for axis in ("xz" if y_up else "xy")], [_SPEEDS]):
        found = [
            [stems[n] for w in words.split() for n in (w + who, who + w) if n in stems] for words in choice
        ]
        if all(found):
            return [columns[0] for columns in found]
    return []


def speed_doubts(
    table: Table, layout: Layout, scales: Scales, agent: Array, time: Array, position: Array, rows: Array
) -> Iterator[str]:
    """A warning if the two disagree. The arrays hold the table's first fixes, and their rows in it."""
    if not (columns := _speed_columns(table, layout)) or not (block := next(table.peek(columns), None)):
        return
    some = np.lexsort((time, agent))[:5000]
    some = some[np.isin(rows[some], block.rows)]
    stated = np.hypot.reduce([np.abs(lenient_numbers(block.columns[column])) for column in columns])
    stated, level = stated[np.searchsorted(block.rows, rows[some])], position[some, :2]
    agent, time, degrees = agent[some], time[some], scales.kind.unit == "deg"
    sizes = np.array(_sizes(table.header[columns[0]], next(iter(scales.units.values())), degrees))
    ratios = []
    for lag in (1, 4, 16):  # Jitter inflates the speed over few fixes, and turns deflate it over many.
        step, span = level[lag:] - level[:-lag], time[lag:] - time[:-lag]
        if degrees:
            step *= 111_000 * np.c_[np.cos(np.radians(level[lag:, 1])), np.ones(len(step))]
        distance, said = np.hypot(*step.T), stated[lag // 2 :][: len(step)]
        clear = (agent[lag:] == agent[:-lag]) & (span > 0) & (said > 0) & (distance > 0)
        if clear.sum() >= 8:
            brisk = clear & (said >= np.median(said[clear]))
            ratios.append(ratio := np.median((said * span)[brisk] / distance[brisk]))
            # Between fixes far apart an animal goes further than the straight line. A speed may be per frame.
            interval = np.median(span[brisk]) / lag
            most = _ROOM * (3 if interval > 5 else 1)
            agrees = (ratio * sizes > 1 / _ROOM) & (ratio * sizes < most)
            if agrees.any() or abs(ratio / interval - 1) < 0.2:
                return
    if ratios:
        yield (
            f"The file's own speeds ({listed(table.header[c] for c in columns)}) are "
            f"{ratios[0] * sizes[0]:.3g} times those of its positions; unless they are in another unit, "
            f"correct {option('time_unit')}, {option('frame_rate')} or {option('length_unit')}"
        )
