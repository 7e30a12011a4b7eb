"""Reading a recording: gather the fixes, order them, pick the pursuers, find the clock, derive motion."""

from __future__ import annotations

import itertools
from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.text import printable, tidy
from swarmcert.core.wording import counted, listed, option, quoted
from swarmcert.tracks.motion import doubts
from swarmcert.tracks.motion.clock import find_clock
from swarmcert.tracks.motion.fixes import Fixes, put_in_order
from swarmcert.tracks.motion.typical import survey
from swarmcert.tracks.motion.velocities import derive_motion, heading_doubts
from swarmcert.tracks.options import Question, TrackOptions
from swarmcert.tracks.parsing.names import matching
from swarmcert.tracks.recording import Recording
from swarmcert.tracks.sources import collect

_PURSUING_ROLES = ("pursuer", "predator")
_MOST_QUESTIONS = 8


def _plain_role(role: str) -> str:
    return role.casefold().rstrip(".")


def _pick_pursuers(fixes: Fixes, wanted: tuple[str, ...]) -> Array:
    """A mask of those named by id, role or wildcard; if none is named, of those whose role says so."""
    by_role, by_folded_id = defaultdict(list), defaultdict(list)
    for animal, (name, roles) in enumerate(zip(fixes.ids, fixes.roles, strict=True)):
        by_folded_id[name.casefold()].append(animal)
        for role in roles:
            by_role[_plain_role(role)].append(animal)
    chosen = np.zeros(len(fixes.ids), bool)
    for word in map(tidy, wanted or [role for role in _PURSUING_ROLES if role in by_role]):
        alike = by_folded_id.get(word.casefold(), [])
        found = ([a for a in alike if fixes.ids[a] == word] or alike) + by_role.get(_plain_role(word), [])
        found = found or matching(fixes.ids, [word])
        if not found:
            every_role = sorted(set().union(*fixes.roles))
            known = f"{option('columns', role='NAME')} picks by a column instead"
            if every_role:
                known = f"the roles are {listed(every_role)}"
            repeat = "; for several, give each by itself" if "," in word else ""
            raise InputError(
                f"{option('pursuer', word[:60])} matches nobody; the ids are {listed(fixes.ids, 20)}; "
                f"{known}{repeat}"
            )
        for animal in by_role.get(_plain_role(word), []):
            if len({_plain_role(role) for role in fixes.roles[animal]}) > 1:
                raise InputError(
                    f"{quoted(fixes.ids[animal])} has several roles ({listed(sorted(fixes.roles[animal]))}); "
                    f"give {option('columns', id='ROLE+ID')} if ids start again for each role, or else "
                    f"{option('pursuer', 'ID')}"
                )
        chosen[found] = True
    return chosen


def _separate_episodes(spans: dict[str, tuple[float, float]], step: float) -> bool:
    ordered = sorted(spans.values())
    return len(ordered) > 1 and all(b[0] - a[1] > 10 * step for a, b in itertools.pairwise(ordered))


def _every_question(question: Question, sources: Any, options: TrackOptions) -> list[str]:
    """A refusal and those that would follow it, found by answering each and trying the first rows again."""
    asked = [str(question)]
    while question.answer and len(asked) < _MOST_QUESTIONS:
        answer = question.answer | {"columns": options.columns | question.answer.get("columns", {})}
        answer |= {name: getattr(options, name) + answer.get(name, ()) for name in ("missing", "exclude")}
        options = options.model_copy(update=answer)
        try:
            put_in_order(collect(sources, options, most_blocks=1), options)
            break
        except Question as further:
            if str(question := further) in asked:
                break
            asked.append(str(question))
        except InputError:  # The made-up answers may be the cause.
            break
    return asked


def read_tracks(sources: Any, options: TrackOptions | None = None) -> Recording:
    """Read files, folders, DataFrames or arrays as one recording.

    `sources` is one of them, a list of them, or a mapping from an animal's or a group's name to one.
    Anything ambiguous raises `InputError`, naming the options that settle it.
    """
    options = options or TrackOptions()
    sources = list(sources) if hasattr(sources, "__next__") else sources
    try:
        collector = collect(sources, options)
        pa.default_memory_pool().release_unused()
        fixes = put_in_order(collector, options)
    except Question as question:
        raise InputError("\nAlso: ".join(_every_question(question, sources, options))) from None
    pursuing = _pick_pursuers(fixes, options.pursuer)
    # A pursuer that is never seen stays, since it could be anywhere.
    if not (present := pursuing | (np.diff(fixes.starts) > 0)).all():
        absent = (name for name, there in zip(fixes.ids, present, strict=True) if not there)
        collector.notes.append(f"With no fix, and so not agents: {listed(absent)}")
        fixes, pursuing = fixes.of(present), pursuing[present]
    typical = survey(fixes)
    clock = find_clock(fixes, typical, options)
    motion, slope_errors, derived = derive_motion(fixes, typical, clock, options)

    agents, pursuers = ([fixes.ids[a] for a in np.flatnonzero(mask)] for mask in (~pursuing, pursuing))
    who = f"{counted(len(agents), 'agent')}" + f" ({listed(agents, 6)})" * bool(agents)
    who += (
        f" and {counted(len(pursuers), 'pursuer')} ({listed(pursuers, 6)})" if pursuers else " and no pursuer"
    )
    how = "resampled" if clock.resampled else "on the recording's own clock"
    understood = [
        *collector.notes,
        f"{who}; {counted(len(fixes.time), 'fix')} in {fixes.position.shape[1]}-D",
        f"{counted(len(clock.times), 'frame')}, {clock.step:.6g} s apart, from {clock.times[0]:.10g} s to "
        f"{clock.times[-1]:.10g} s, {how}",
        *derived,
    ]
    warnings = collector.doubts + heading_doubts(fixes, motion)
    warnings += doubts.scale_doubts(fixes, typical, clock, collector.seconds_assumed)
    if _separate_episodes(collector.spans, clock.step):
        warnings.append("The files do not overlap in time; if they are separate episodes, give one at a time")
    if len(collector.scenes) > 1:
        warnings.append(
            f"The tracks are of different trials or arenas ({listed(sorted(collector.scenes), 4)}), whose "
            f"animals never met; give one's files at a time, or its sheets with {option('variable')}"
        )
    if len(collector.datums) > 1:
        warnings.append(
            f"The files measure heights from unlike levels ({listed(sorted(collector.datums))}), "
            f"which can be 100 m apart; convert them to one, or give {option('columns', z='none')}"
        )
    recording = Recording(
        fixes, clock, motion, pursuing, [printable(line) for line in understood], warnings, slope_errors
    )
    if not collector.ids_known and len(fixes.ids) <= doubts.MOST_COMPARED:
        some = recording.frames(step=recording.frame_count // 100 + 1)
        warnings += doubts.rigid_doubts(some, recording.agent_ids + recording.pursuer_ids)
    if len(fixes.ids) > 1:
        stride = recording.frame_count // 20 + 1
        warnings += doubts.identity_doubts(
            zip(recording.frames(0, stride), recording.frames(1, stride), strict=False)
        )
    return recording
