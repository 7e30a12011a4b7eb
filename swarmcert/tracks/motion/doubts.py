"""Checks on what was understood. Each gives a warning that names the remedy."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from swarmcert.core.frames import Frame
from swarmcert.core.wording import listed, option, quoted
from swarmcert.tracks.motion.clock import Clock
from swarmcert.tracks.motion.fixes import Fixes
from swarmcert.tracks.motion.typical import Typical, middle
from swarmcert.tracks.motion.velocities import Motion
from swarmcert.tracks.parsing.names import key

_YEAR = 365.25 * 86400
_LONG_STEP = 8.0
"""Seconds. Milliseconds at up to 120 frames a second, taken for seconds, make steps at least this long."""
_FASTEST = 400.0
"""Metres a second."""
_FINE_GRAIN = 0.005
"""Single precision is at least this fine within 65,000 of the origin."""
_SPEED_ROOM = 1.4
MOST_COMPARED = 200


def speed_doubts(fixes: Fixes, motion: Motion, clock: Clock) -> Iterator[str]:
    for columns, sizes, rows, stated in fixes.stated_speeds:
        derived = np.hypot(*motion.velocity[rows, :2].T)
        clear = np.isfinite(motion.heading[rows]) & (stated > 0) & (derived > 0)
        if clear.sum() < 8:
            continue
        brisk = clear & (stated >= np.median(stated[clear]))
        ratio = float(np.median(stated[brisk] / derived[brisk]))
        # Between fixes far apart an animal goes further than the straight line. A speed may be per frame.
        most = _SPEED_ROOM * (3 if clock.step > 5 else 1)
        if (
            not any(1 / _SPEED_ROOM < ratio * size < most for size in sizes)
            and abs(ratio / clock.step - 1) > 0.2
        ):
            yield (
                f"The file's own speeds ({columns}) are {ratio * sizes[0]:.3g} times those of its positions; "
                f"unless they are in another unit, correct {option('time_unit')}, {option('frame_rate')} or "
                f"{option('length_unit')}"
            )
            return


def scale_doubts(fixes: Fixes, typical: Typical, clock: Clock) -> Iterator[str]:
    duration, speed = clock.times[-1] - clock.times[0], middle(typical.speed, 0.0)
    if len(clock.times) > 1 and fixes.seconds_assumed and not 1e-4 < clock.step < _LONG_STEP:
        yield (
            f"The times state no unit, and as seconds they put fixes {clock.step:.6g} s apart, over "
            f"{duration:.6g} s; give {option('time_unit', 'ms')} or us, or {option('time_unit', 's')} if "
            "that is so"
        )
    elif duration > 30 * _YEAR:
        yield (
            f"The recording lasts {duration / _YEAR:,.0f} years; check {option('time_unit')}, or leave a "
            f"stray time out with {option('start')} and {option('end')}"
        )
    if fixes.unit == "m" and speed > _FASTEST:
        yield f"The usual speed is {speed:,.0f} m/s; check {option('time_unit')} and {option('length_unit')}"
    if fixes.grain > max(0.05 * middle(typical.speed * typical.interval, 0.0), _FINE_GRAIN):
        yield (
            f"The positions are so far from their origin that single precision rounds them to steps of "
            f"{fixes.grain:.2g}; save them in double precision, or give the game that much position_error"
        )


def spelling_doubts(fixes: Fixes) -> Iterator[str]:
    """Ids like ewe-1, ewe_01 and ｅｗｅ1 that are never seen together may be one animal."""
    spellings = defaultdict(list)
    for animal, name in enumerate(fixes.ids):
        spellings[key(name, padding=False)].append(animal)
    for one, other, *_ in (animals for plain, animals in spellings.items() if plain and len(animals) > 1):
        if not np.isin(fixes.time[fixes.rows(one)], fixes.time[fixes.rows(other)]).any():
            yield (
                f"The ids {quoted(fixes.ids[one])} and {quoted(fixes.ids[other])} differ only in punctuation "
                "or width, and are never seen together; if they are one animal, spell them alike"
            )
            return


def rigid_doubts(frames: Iterable[Frame], ids: tuple[str, ...]) -> Iterator[str]:
    """Points that keep their distance while they travel are likelier parts of one body than two animals."""
    position = np.array([np.concatenate([f.position, f.pursuer_position]) for f in frames])
    pairs = []
    for one in range(position.shape[1] - 1):
        seen = position[np.isfinite(position[:, one, 0])]
        distance = np.ma.masked_invalid(np.linalg.norm(seen[:, one + 1 :] - seen[:, one, None], axis=2))
        if len(seen) >= 10:
            travel = np.linalg.norm(np.ptp(seen[:, one], axis=0))
            # Along a straight line, only points that are very close differ from animals abreast.
            along, across = np.linalg.svd(seen[:, one] - seen[:, one].mean(axis=0), compute_uv=False)[:2]
            nearest = travel if across > 0.02 * along else travel / 10
            apart, wobble = distance.mean(axis=0), distance.std(axis=0)
            rigid = (
                (distance.count(axis=0) >= 10)
                & (apart < nearest)
                & (wobble <= np.minimum(0.1 * apart, 0.002 * travel))
            )
            pairs += [(ids[one], ids[one + 1 + other]) for other in np.flatnonzero(rigid.filled(False))]
    if pairs:
        yield (
            f"Some animals move rigidly together ({listed((' with '.join(pair) for pair in pairs), 3)}); if "
            "they are points on one body, keep one, and leave the others out, as with "
            f"{option('exclude', pairs[0][0])}"
        )
