"""Are events found again with a poorer camera? `python -m benchmarks.event_stability SOURCE ...`

A source is a run folder, whose flocks are each read back as a recording, or tracks with any options and
columns after commas: `tracks/fish,frame_rate=30`, `drive.csv,pursuer=dog`, `swarm.csv,id=object,x=X,y=Y`.
`link=2` sets the linking distance. Each is followed whole, at half the rate, and
with a tenth of its detections dropped.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import swarmcert as sc
from benchmarks.event_scenes import dropped, slowed, table
from benchmarks.event_truth import logged
from swarmcert.tracks import TrackOptions, read_tracks

SUPPORTED, TARGET = 0.5, 0.9


def detections(path: str, options: dict) -> Iterator[pd.DataFrame]:
    if (Path(path) / "summary.json").exists():
        run = sc.open_run(path)
        for flock in range(len(run.roster.flocks)):
            yield table(run.frames["position"].to_numpy()[:, run.roster.members(flock)], run.times)
        return
    rate = {"frame_rate": float(options["frame_rate"])} if "frame_rate" in options else {}
    columns = {key: options.pop(key) for key in ("id", "x", "y", "z") if key in options}
    recording = read_tracks(path, TrackOptions(columns=columns, **options | rate))
    position = np.array([frame.position for frame in recording.frames()])
    yield table(position[..., : 3 if np.nanstd(position[..., 2]) else 2], recording.times)


def found_again(events: pd.DataFrame, again: pd.DataFrame, slack: float) -> list[bool]:
    """Whether each event has one of its own in `again`: of its type, and at its time in some set."""
    found, taken = [], set[int]()
    for _, lines in events.groupby("id", sort=False):
        start, end = lines["time"].min() - slack, (lines["time"] + lines["duration"]).max() + slack
        fits = again[(again["type"] == lines["type"].iloc[0]) & ~again["id"].isin(taken)]
        fits = fits[(fits["time"] <= end) & (fits["time"] + fits["duration"] >= start)]
        found.append(len(fits) > 0)
        taken.update(fits["id"].iloc[np.argsort(abs(fits["time"].to_numpy() - start - slack))[:1]])
    return found


def main(sources: list[str]) -> int:
    print("| source | events | with support over 0.5 | at half the rate | with a tenth dropped | with both |")
    totals = np.zeros(5, int)
    for source in sources:
        counts = np.zeros(5, int)
        path, *given = source.split(",")
        options = dict(each.split("=") for each in given)
        settings = sc.topology.TopologySettings(link_distance=float(options.pop("link", 0)) or None)
        for rows in detections(path, options):
            events, random = logged(read_tracks(rows), settings), np.random.default_rng(0)
            supported = events[events.groupby("id")["support"].transform("max") > SUPPORTED]
            poorer = slowed(rows, 2), dropped(rows, 0.1, random), dropped(slowed(rows, 2), 0.1, random)
            slack = 4 * float(np.median(np.diff(np.unique(rows["time"]))))
            again = [
                sum(found_again(supported, logged(read_tracks(each), settings), slack)) for each in poorer
            ]
            counts += events["id"].nunique(), supported["id"].nunique(), *again
        print(
            f"| {Path(path).name}, {settings.link_distance or 'default'} | {' | '.join(map(str, counts))} |",
            flush=True,
        )
        totals += counts
    print(f"| all | {' | '.join(map(str, totals))} |")
    return 0 if totals[1] and totals[2:].min() >= TARGET * totals[1] else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
