"""Checks on what was understood. Each gives a warning that names the remedy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.spatial import cKDTree

from swarmcert.core.frames import Frame
from swarmcert.core.wording import listed, option
from swarmcert.tracks.motion.clock import Clock
from swarmcert.tracks.motion.fixes import Fixes
from swarmcert.tracks.motion.typical import Typical, middle

_YEAR = 365.25 * 86400
_LONG_STEP = 8.0
"""Seconds. Milliseconds at up to 120 frames a second, taken for seconds, make steps at least this long."""
_FASTEST = 400.0
"""Metres a second."""
_FINE_GRAIN = 0.005
"""Single precision is at least this fine within 65,000 of the origin."""
_RIGID = 0.01
"""How far a distance on one body varies. Birds that fly as a pair keep theirs far less well."""
MOST_COMPARED = 200


def scale_doubts(fixes: Fixes, typical: Typical, clock: Clock, seconds_assumed: bool) -> Iterator[str]:
    duration, speed = clock.times[-1] - clock.times[0], middle(typical.speed, 0.0)
    if len(clock.times) > 1 and seconds_assumed and not 1e-4 < clock.step < _LONG_STEP:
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
    elif len(clock.times) > 100 * (fixed := len(fixes.time)) > 2000:
        yield (
            f"Nobody is seen in most of the {len(clock.times):,} frames, since there are only {fixed:,} "
            f"fixes; choose one episode with {option('start')} and {option('end')}"
        )
    if fixes.unit == "m" and speed > _FASTEST:
        yield f"The usual speed is {speed:,.0f} m/s; check {option('time_unit')} and {option('length_unit')}"
    if fixes.grain > max(0.05 * middle(typical.speed * typical.interval, 0.0), _FINE_GRAIN):
        yield (
            f"The positions are so far from their origin that single precision rounds them to steps of "
            f"{fixes.grain:.2g}; save them in double precision, or give the game that much position_error"
        )


def identity_doubts(pairs: Iterable[tuple[Frame, Frame]]) -> Iterator[str]:
    """Ids that go much further between two frames than to the nearest detection do not follow animals."""
    astray = []
    for pair in pairs:
        before, after = (np.concatenate([frame.position, frame.pursuer_position]) for frame in pair)
        if (seen := np.isfinite(before + after).all(axis=1)).sum() > 1:
            # Without the motion of the whole group, so that a fast, close flock passes.
            before, after = (place[seen] - place[seen].mean(axis=0) for place in (before, after))
            some = slice(None, None, len(before) // 1000 + 1)
            nearest = cKDTree(after, balanced_tree=False).query(before[some])[0]
            astray += (np.linalg.norm(after - before, axis=1)[some] > 4 * nearest).tolist()
    if len(astray) >= 20 and (share := np.mean(astray)) > 0.25:
        yield (
            f"In {share:.0%} of steps an id passes over a much nearer animal, so speeds are not to be "
            f"trusted; give {option('columns', id='NAME')}, or link the detections into tracks first"
        )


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
            steady = wobble <= np.minimum(_RIGID * apart, 0.002 * travel)
            rigid = (distance.count(axis=0) >= 10) & (apart < nearest) & steady
            pairs += [(ids[one], ids[one + 1 + other]) for other in np.flatnonzero(rigid.filled(False))]
    if pairs:
        yield (
            f"Some animals move rigidly together ({listed((' with '.join(pair) for pair in pairs), 3)}); if "
            "they are points on one body, keep one, and leave the others out, as with "
            f"{option('exclude', pairs[0][0])}"
        )
