"""The counts in a run's summary."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swarmcert.certification import Basis, Verdict
from swarmcert.core.arrays import Array
from swarmcert.runs import layout
from swarmcert.runs.arrays import CODE_NAMES


def _verdict_table(counts: Mapping[str, int], bases: Mapping[str, int]) -> dict[str, Any]:
    total, bases = sum(counts.values()), dict.fromkeys(CODE_NAMES["basis"], 0) | dict(bases)
    unjudged = bases[Basis.MISSING_DATA] + bases[Basis.NOT_CERTIFIED]
    unthreatened = bases[Basis.OUT_OF_REACH] + bases[Basis.REMOVED] + unjudged
    open_calls = counts[Verdict.UNDETERMINED.name] - unjudged
    not_safe = open_calls + counts[Verdict.UNSAFE.name] - bases[Basis.REMOVED]
    return {
        "counts": dict(counts),
        "shares": {name: count / max(total, 1) for name, count in counts.items()},
        "bases": bases,
        "in_reach": total - unthreatened,
        "undetermined_in_reach": open_calls / max(total - unthreatened, 1),
        "not_safe": not_safe,
        "undetermined_of_not_safe": open_calls / max(not_safe, 1),
    }


def empty_totals() -> dict[str, Any]:
    """The part of the summary that the writer keeps, before the first frame."""
    return {
        "complete": False,
        "frames": 0,
        "duration": 0.0,
        "verdicts": _verdict_table(*(dict.fromkeys(names, 0) for names in CODE_NAMES.values())),
        "captures": 0,
        "hits": {"agents": 0, "pursuers": 0},
        "collisions": None,
        "shield": None,
        "events": {},
        "outline_points": 0,
        "files": {},
    }


def filled_in(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A summary of any version, with the totals that later ones added."""
    if "verdicts" not in summary or summary["kind"] == "study":
        return dict(summary)
    verdicts = _verdict_table(summary["verdicts"]["counts"], summary["verdicts"]["bases"])
    missing = {key: entry for key, entry in empty_totals().items() if key not in summary}
    return {**summary, **missing, "verdicts": verdicts}


def count_frames(summary: dict[str, Any], arrays: Mapping[str, Array]) -> None:
    summary["frames"] += len(arrays["time"])
    summary["outline_points"] += len(arrays["outline"])
    summary["duration"] = float(arrays["time"][-1]) - summary["start_time"]
    counts, bases = summary["verdicts"]["counts"], summary["verdicts"]["bases"]
    for variable, totals in (("verdict", counts), ("basis", bases)):
        for code, name in enumerate(CODE_NAMES[variable]):
            # A run that an older release began may lack the name.
            totals[name] = totals.get(name, 0) + int(np.count_nonzero(arrays[variable] == code))
    summary["verdicts"] = _verdict_table(counts, bases)
    if "guaranteed" in arrays:
        flags = {
            "interventions": arrays["intervened"],
            "unguaranteed": ~(arrays["guaranteed"] | arrays["removed"]),
        }
        before = summary["shield"] or dict.fromkeys(flags, 0)
        summary["shield"] = {name: before[name] + int(flag.sum()) for name, flag in flags.items()}


def count_rows(summary: dict[str, Any], tables: Mapping[str, Sequence[Mapping[str, Any]]]) -> None:
    events = Counter(summary["events"])
    for event in tables[layout.EVENTS]:
        # Ids count up from 0, so a lower one is another set's view of an event that is counted already.
        events[event["type"]] += event.get("id", math.inf) >= events.total()
    summary["events"] = dict(sorted(events.items()))
    summary["captures"] += len(tables.get(layout.CAPTURES, ()))
    for hit in tables.get(layout.HITS, ()):
        summary["hits"]["pursuers" if hit["agent"] < 0 else "agents"] += 1
    if layout.COLLISIONS in tables:
        summary["collisions"] = (summary["collisions"] or 0) + len(tables[layout.COLLISIONS])
