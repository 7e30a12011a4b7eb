"""Precision and recall in scenes with known truth: `python -m benchmarks.event_truth [FIRST COUNT]`.

Each scene of `event_scenes.py` is filmed by each camera, read as a recording, and followed with the default
settings. The detectors were developed on seeds below 1000. It exits with status 1 if a target is missed.
"""

import sys
from collections import Counter
from itertools import islice

import numpy as np
import pandas as pd

import swarmcert as sc
from benchmarks.event_scenes import CAMERAS, scene, table
from swarmcert.certification import FrameCertifier
from swarmcert.solver.options import SolverSettings
from swarmcert.tracks import Recording, read_tracks

TYPES = ("fragmentation", "merge", "vacuole")
SLACK = 0.3  # s by which an event may be dated outside the motion that makes it
TARGET = 0.95


def logged(recording: Recording, settings: sc.topology.TopologySettings | None = None) -> pd.DataFrame:
    """The lines of the event log that `certify` would write, with no pursuer."""
    roster = recording.roster(None)
    certifier, tracker, events = (
        FrameCertifier(roster, SolverSettings()),
        sc.topology.Tracker(roster, settings),
        [],
    )
    frames = recording.frames()
    while block := list(islice(frames, 20)):
        events += [event for each in tracker.batch(block, certifier.batch(block)) for event in each.events]
    columns = ["id", "type", "set", "time", "duration", "size", "support", "censored", "members"]
    return pd.DataFrame(events + tracker.finish().events, columns=columns).sort_values("time")


def score(events: pd.DataFrame, truth: list[tuple[str, float, float]]) -> Counter[tuple[str, str]]:
    """For each type, how many events were `found`, `missed` and `false`."""
    waiting, counts = list(truth), Counter[tuple[str, str]]()
    for event in events[events["type"].isin(TYPES)].drop_duplicates("id").itertuples():
        fits = [
            each
            for each in waiting
            if each[0] == event.type and each[1] - SLACK <= event.time <= each[2] + SLACK
        ]
        counts[event.type, "found" if fits else "false"] += 1
        waiting = [each for each in waiting if each not in fits]
    counts.update((kind, "missed") for kind, *_ in waiting)
    return counts


def main(first: int = 1000, count: int = 112) -> int:
    totals, rigid = {camera: Counter[tuple[str, str]]() for camera in CAMERAS}, Counter[str]()
    for seed in range(first, first + count):
        filmed = scene(seed)
        for camera, film in CAMERAS.items():
            events = logged(
                read_tracks(film(table(filmed.position), filmed.speed, np.random.default_rng(seed)))
            )
            totals[camera] += (counts := score(events, filmed.truth))
            rigid[camera] += (stray := len(events) * (filmed.kind == "rigid"))
            if stray or any(outcome != "found" for _, outcome in counts):
                print(
                    f"seed {seed}, {filmed.kind} {filmed.position.shape[1:]}, {camera}: {dict(counts)}",
                    flush=True,
                )
    print(f"\nprecision, recall (events)\n| camera | {' | '.join(TYPES)} | in rigid scenes |\n{'|---' * 5}|")
    passed = not rigid.total()
    for camera, counts in totals.items():
        cells = []
        for kind in TYPES:
            found, false, missed = (counts[kind, outcome] for outcome in ("found", "false", "missed"))
            precision, recall = found / max(found + false, 1), found / max(found + missed, 1)
            cells.append(f"{precision:.2f}, {recall:.2f} ({found + missed})")
            passed &= min(precision, recall) >= TARGET
        print(f"| {camera} | {' | '.join(cells)} | {rigid[camera]} |")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
