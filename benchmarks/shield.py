"""The shield beside ORCA (`pyrvo`, which is 2-D only): four scenes, and the time of a step.

python -m benchmarks.shield [SEEDS [SCENE ...]]

That prints only the scenes, over ten seeds unless told otherwise. `rows` flies one seed of each.
"""

import sys
from collections.abc import Callable, Iterable

import numpy as np

from benchmarks.measure import Row
from benchmarks.shield_scenes import (
    SCENES,
    Outcome,
    Pilot,
    Scene,
    advanced,
    fly,
    fully_shielded,
    orca,
    random_goals,
    shielded,
)


def scenes(seeds: int, names: Iterable[str] = SCENES) -> dict[tuple[str, str], Outcome]:
    """Print and return the worst of each figure over the seeds. ORCA flies only the first."""
    print(
        "| scene | | least distance | overlaps | arrive | trip (worst) | peak acceleration | an agent-step |"
    )
    print("|---|---|---|---|---|---|---|---|")
    worst = {}
    for name in names:
        built = [SCENES[name](seed) for seed in range(seeds)]
        for who, pilot, flown in ("shield", shielded, built), ("ORCA", orca, built[: not built[0].climbs]):
            if flown:
                every = Outcome(*np.transpose([fly(scene, pilot(scene)) for scene in flown]))
                picks = np.min, np.max, np.min, np.max, np.max, np.median
                worst[name, who] = o = Outcome(*(pick(all_) for pick, all_ in zip(picks, every, strict=True)))
                print(
                    f"| {name} | {who} | {o.least:.4f} | {o.overlaps:.0f} | {o.arrived:.1%} | "
                    f"{np.median(every.trip):.2f} ({o.trip:.2f}) | {o.peak:.2f} | {1e6 * o.seconds:.1f} µs |",
                    flush=True,
                )
    return worst


def step_times(*entrants: tuple[int, Callable[[Scene], Pilot]]) -> list[float]:
    """The median processor time of a step among random goals, once under way. Entrants take turns."""
    built = [random_goals(0, count) for count, _ in entrants]
    pilots = [pilot(scene) for scene, (_, pilot) in zip(built, entrants, strict=True)]
    states, times = [np.c_[scene.starts, 0 * scene.starts] for scene in built], [[] for _ in built]
    for _ in range(6):
        for k, (scene, pilot) in enumerate(zip(built, pilots, strict=True)):
            for _ in range(10):
                motion = pilot(states[k], scene.wanted(states[k][:, :3]))
                states[k] = advanced(states[k], motion, scene.time_step)
                times[k].append(motion.seconds)
    return [float(np.median(each[30:])) for each in times]


def speed_rows() -> list[Row]:
    few, many, full, most, peer = step_times(
        (10, shielded), (10_000, shielded), (10_000, fully_shielded), (100_000, shielded), (10_000, orca)
    )
    return [
        Row("shield: a step for 10,000 agents", many, "ORCA's step", peer, 1),
        Row("shield: the same with bodies, jerk, a floor and lost links", full, "ORCA's step", peer, 1),
        Row("shield: a step for 100,000 agents", most, "our step for 10,000", many, 1 / 12, detail=True),
        Row("shield: a call for 10 agents", few, "our step for 10,000", many, 100, detail=True),
    ]


def rows() -> list[Row]:
    timed, worst = speed_rows(), scenes(1)
    return timed + [
        Row(
            f"shield: peak acceleration, {name}",
            worst[name, "shield"].peak,
            "ORCA",
            outcome.peak,
            1,
            "limits",
            detail=True,
        )
        for (name, who), outcome in worst.items()
        if who == "ORCA"
    ]


if __name__ == "__main__":
    scenes(int(sys.argv[1]) if sys.argv[1:] else 10, sys.argv[2:] or SCENES)
