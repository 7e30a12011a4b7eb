"""The topology of one frame of `murmuration-100k` in mid-attack.

It covers all six flocks, the danger outlines, events, phases and lineage, and is the mean over a second
of consecutive frames, so that the work of following parts and holes is included. The cost of `volume` is
what it adds to the three planar sets.
"""

from functools import partial
from itertools import islice

import swarmcert as sc
from benchmarks.measure import Row, kdtree_time, median_time
from swarmcert.certification import FrameCertifier

MID_ATTACK = 3.5  # s: the falcons are among the birds, so `safe` differs from `flock`


def rows() -> list[Row]:
    scenario = sc.load_scenario("murmuration-100k")
    certifier = FrameCertifier(scenario.roster(), scenario.solver)
    trackers = [
        sc.topology.Tracker(
            scenario.roster(), scenario.topology.model_copy(update={"volume": on}), certifier.values
        )
        for on in (False, True)
    ]
    stream = ((frame, certifier(frame)) for frame in sc.Simulator(scenario))
    for frame, certificate in islice(stream, round(MID_ATTACK * scenario.frame_rate)):
        for tracker in trackers:
            tracker.update(frame, certificate)
    attack = list(islice(stream, round(scenario.frame_rate)))

    def follow(tracker: sc.topology.Tracker, start: dict) -> None:
        tracker.restore(start)
        for frame, certificate in attack:
            tracker.update(frame, certificate)

    planar, whole = (median_time(partial(follow, each, each.state())) / len(attack) for each in trackers)
    tree = kdtree_time(frame.position[~frame.removed])
    return [
        Row("topology of one frame, 100,000 birds", whole, "a search", tree, 4),
        Row("the set `volume` alone", whole - planar, "the three planar sets", planar, 1, detail=True),
    ]


if __name__ == "__main__":
    for row in rows():
        print(f"{row.work}: {row.cost:.3g} s; {row.peer}: {row.peer_cost:.3g} s; {row.ratio:.2f}")
