"""An observer on the ground: the events that they would note, and a table of them for each attack."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, fields

import numpy as np
import pandas as pd

from swarmcert.games import Roster
from swarmcert.measures.sight import GRAVITY
from swarmcert.topology.ground.attacks import Attack, AttackLog
from swarmcert.topology.ground.darkness import Spell
from swarmcert.topology.ground.footage import Source, check_number, open_footage
from swarmcert.topology.ground.watch import Watch

FIELD_RATES = {
    "blackening": 1.38,
    "wave": 0.98,
    "split": 0.60,
    "merge": 0.34,
    "flash_expansion": 0.30,
    "dilution": 0.30,
    "neck": 0.17,
    "vacuole": 0.024,
}
"""For each of 210 attacks by falcons on starlings: Storms et al. 2019, Behav. Ecol. Sociobiol. 73:10."""
ANTICIPATION, AFTERMATH = 1.0, 15.0
"""An event may belong to an attack from this many seconds before it begins to this many after it ends."""
WAVE_AFTERMATH = 2.0
"""A wave is an escape, so it is put down to an attack only if it follows at once."""


@dataclass(frozen=True)
class Sightings:
    """What `observe` saw."""

    events: pd.DataFrame
    """In order of time: time, type, flock, duration, size, speed, and the row of `attacks` or -1."""
    attacks: pd.DataFrame
    """In order of time, each with its count of every event; NaN for those that the frames cannot show."""

    @property
    def rates(self) -> pd.DataFrame:
        """For each type of event: its count in all attacks, its mean for one, and the mean in the field."""
        counts = self.attacks[list(FIELD_RATES)].astype(float)
        columns = {"count": counts.sum(min_count=1), "per_attack": counts.mean(), "field": FIELD_RATES}
        return pd.DataFrame(columns).rename_axis("type")


def observe(
    source: Source,
    *,
    roster: Roster | None = None,
    azimuth: float = 90.0,
    elevation: float | None = None,
    gravity: float = GRAVITY,
    start: float | None = None,
    end: float | None = None,
) -> Sightings:
    """Watch a run, a `Simulator`, or frames with their `roster`, from time `start` to `end`.

    The observer is far away, and looks `azimuth` degrees to the left of the x axis and `elevation` degrees
    up: by default 26, or 90 at a flock that begins in one plane. Times are taken to be seconds.
    """
    check_number("azimuth", azimuth)
    check_number("elevation", 0 if elevation is None else elevation, 0, 90)
    check_number("gravity", gravity, 1e-18, 1e18)
    roster, interval, frames = open_footage(source, roster, start, end)
    view = math.radians(azimuth), None if elevation is None else math.radians(elevation), gravity
    flocks = {name: index for index, name in enumerate(roster.flocks) if roster.flock_sizes[index]}
    watches = {name: Watch(roster.members(index), interval, *view) for name, index in flocks.items()}
    logs = [AttackLog(roster, index) for index in flocks.values()]
    for frame in frames:
        for watch, log in zip(watches.values(), logs, strict=True):
            watch.update(frame)
            log.update(frame)

    attacks = sorted((attack for log in logs for attack in log.attacks), key=lambda attack: attack.time)
    rows = [
        {"type": kind, "flock": name, **spell._asdict(), "attack": _cause(attacks, name, kind, spell)}
        for name, watch in watches.items()
        for kind, spell in watch.events()
    ]
    columns = {"time": float, "type": str, "flock": str, "duration": float, "size": float, "speed": float}
    events = pd.DataFrame(rows, columns=[*columns, "attack"]).astype(columns | {"attack": int})
    table = pd.DataFrame(map(asdict, attacks), columns=[entry.name for entry in fields(Attack)])
    for kind in FIELD_RATES:
        counts = np.bincount(events["attack"][events["type"] == kind] + 1, minlength=len(table) + 1)[1:]
        blind = [kind in watches[attack.flock].uncounted for attack in attacks]
        table[kind] = np.where(blind, np.nan, counts) if any(blind) else counts
    return Sightings(events.sort_values("time", kind="stable", ignore_index=True), table)


def _cause(attacks: list[Attack], flock: str, kind: str, event: Spell) -> int:
    """The row of the last attack on `flock` that `event` may belong to, or -1."""
    aftermath = WAVE_AFTERMATH if kind == "wave" else AFTERMATH
    for row in reversed(range(len(attacks))):
        attack = attacks[row]
        if attack.flock == flock and -ANTICIPATION <= event.time - attack.time <= attack.duration + aftermath:
            return row
    return -1
