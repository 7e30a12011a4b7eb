"""One simulation step of `murmuration-100k` in mid-attack, and of the same scene with ten times the birds.

A step is everything: neighbours, decisions, pursuit, captures, flight, and its share of handing out frames.
By default birds decide once in a reaction time, which is two steps, so a second row times a world whose
every step decides and hands out a frame.
"""

import tempfile
from collections.abc import Iterator

import numpy as np

import swarmcert as sc
from benchmarks.measure import Row, kdtree_time, median_time, peak_memory
from swarmcert.core.frames import Frame
from swarmcert.measures.neighbours import build_tree, nearest
from swarmcert.simulation.sighting import heeded

MID_ATTACK = 3.5  # s
FRAMES = 4


def scene(agents: int, **changes: float) -> sc.Scenario:
    """The preset, with distances grown so that larger flocks overlap no more than its own do."""
    preset = sc.load_scenario("murmuration-100k")
    scale = (agents / preset.roster().agent_count) ** (1 / 3)
    table = preset.with_agents(agents).model_dump() | {"warm_up": 0.0, **changes}
    for flier in (*table["flocks"], *table["pursuers"]):
        for key in {"position", "roost"} & flier.keys():
            flier[key] = tuple(scale * np.array(flier[key]))
    return sc.Scenario(**table)


def step_time(world: sc.Scenario) -> tuple[float, Frame]:
    frames: Iterator[Frame] = iter(sc.Simulator(world))
    frame = next(frame for frame in frames if frame.time >= MID_ATTACK)
    seconds = median_time(lambda: [next(frames).time for _ in range(FRAMES)])
    return seconds / (FRAMES * world.steps_per_frame), frame


def whole_run_memory(agents: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return peak_memory(
            "import swarmcert as sc; from benchmarks.simulation import scene\n"
            f"sc.run(scene({agents}, duration=0.5), out={folder!r}, render=False)"
        )


def rows() -> list[Row]:
    step, frame = step_time(scene(100_000))
    tree = kdtree_time(frame.position[~frame.removed])
    deciding, _ = step_time(scene(100_000, time_step=0.05))
    large, _ = step_time(scene(1_000_000))
    birds = build_tree(frame.position[~frame.removed])
    in_lanes, exact = median_time(lambda: heeded(birds, 7, 1.0)), median_time(lambda: nearest(birds, 7))
    peer = "a search"
    return [
        Row(
            "100,000 birds' neighbours, in vector lanes", in_lanes, "the exact search", exact, 1, detail=True
        ),
        Row("one whole simulation step, 100,000 birds", step, peer, tree, target=2),
        Row("the same, deciding and handing out a frame on every step", deciding, peer, tree, 2, detail=True),
        Row("one step, 1,000,000 birds", large, "12 steps of 100,000 birds", 12 * step, 1, detail=True),
        Row("1,000,000 birds, all but rendering", whole_run_memory(1_000_000), "the limit", 4, 1, "GB"),
    ]


if __name__ == "__main__":
    for row in rows():
        print(f"{row.work}: {row.cost:.3g} {row.unit}; {row.peer}: {row.peer_cost:.3g}; {row.ratio:.2f}")
