"""Events for each attack, beside the field's counts: `python -m benchmarks.attacks`.

Whole hunts are flown until there are 200 attacks, in seeds from 5000 on; the behaviour was fitted on seeds
below 100. It takes a few minutes, and exits with status 1 if a required figure is missed.
`python -m benchmarks.attacks 50 zig=0` is a control: fewer attacks, with a change of behaviour.
"""

import itertools
import math
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd

import swarmcert as sc
from benchmarks.field_figures import seen_when_calm

FIRST_SEED = 5000
CALM_FLIGHTS = 20
WITHIN_A_FACTOR_OF_TWO = ["split", "merge", "flash_expansion", "wave"]


def hunt(seed: int, behaviour: dict[str, float]) -> sc.World:
    """One falcon at a flock, with the field's share of stoops and a top speed in the field's range."""
    random = np.random.default_rng(seed)
    count = int(random.choice([500, 1000, 1000, 2000]))
    top, bearing = random.uniform(16, 26), random.uniform(0, math.tau)
    falcon = sc.Pursuer(
        speed=(0.65 * top, top),
        turn_rate=24 / top,
        tactic="stoop" if random.random() < 0.69 else "side",
        target=str(random.choice(["nearest", "isolated", "central"])),
        position=(60 * math.cos(bearing), 60 * math.sin(bearing), 80),
        heading=bearing + math.pi,
        rest=1.5,
    )
    heading, roost = random.uniform(0, math.tau), random.uniform(20, 80)
    flock = sc.Flock(count=count, heading=heading, roost_radius=roost, behaviour=behaviour)
    return sc.World(seed=seed, duration=24, warm_up=4, capture_height=1, flocks=[flock], pursuers=[falcon])


def hunts(attacks: int, behaviour: dict[str, float]) -> Iterator[sc.topology.Sightings]:
    for seed in itertools.count(FIRST_SEED):
        seen = sc.topology.observe(sc.Simulator(hunt(seed, behaviour)))
        yield seen
        attacks -= len(seen.attacks)
        print(f"seed {seed}: {max(attacks, 0)} attacks to go", file=sys.stderr, flush=True)
        if attacks <= 0:
            return


def main(attacks: str = "200", *changes: str) -> int:
    behaviour = {key: float(number) for key, number in (change.split("=") for change in changes)}
    seen = list(hunts(int(attacks), behaviour))
    events = pd.concat([one.events for one in seen])
    table = pd.concat([one.attacks.assign(hunt=index) for index, one in enumerate(seen) if len(one.attacks)])
    rates = sc.topology.Sightings(events, table).rates
    # Attacks in one hunt are not independent, so whole hunts are resampled.
    totals = table.assign(attacks=1).groupby("hunt")[[*rates.index, "attacks"]].sum().to_numpy(float)
    draws = np.random.default_rng(0).choice(totals, (2000, len(totals))).sum(axis=1)
    rates["low"], rates["high"] = np.quantile(draws[:, :-1] / draws[:, -1:], [0.025, 0.975], axis=0)
    rates["ratio"] = rates["per_attack"] / rates["field"]
    print(f"{len(table)} attacks in {len(seen)} hunts\n{rates.round(3).to_string()}\n")
    by_approach = table.groupby("approach")
    print(by_approach[[*rates.index]].mean().round(2).assign(attacks=by_approach.size()).to_string())
    speeds = events.query("type == 'wave' and attack >= 0")["speed"]
    print(f"\nwaves, m/s:\n{speeds.describe(percentiles=[0.1, 0.5, 0.9]).round(1).to_string()}")
    print(f"{speeds.between(4, 25).mean():.0%} of them at 4 to 25 m/s")
    print(f"events that belong to no attack: {events.query('attack < 0')['type'].value_counts().to_dict()}")
    print(f"attacks with a flash expansion: {(table['flash_expansion'] > 0).mean():.0%}\n")
    calm = pd.concat([seen_when_calm(FIRST_SEED + flight) for flight in range(CALM_FLIGHTS)])
    waves = (
        100 * (calm == "wave").sum() / (20 * CALM_FLIGHTS),
        100 * (events["type"] == "wave").sum() / (24 * len(seen)),
    )
    print(f"waves in 100 s: {waves[0]:.1f} with no pursuer, {waves[1]:.1f} in the hunts\n")

    required = {kind: 0.5 <= rates["ratio"][kind] <= 2 for kind in WITHIN_A_FACTOR_OF_TWO}
    required["few waves when calm"] = waves[0] < waves[1] / 5
    required["vacuole"] = rates["per_attack"]["vacuole"] < 0.1
    required["median speed of waves"] = 4 <= speeds.median() <= 25
    for name, met in required.items():
        print(f"{name}: {'met' if met else 'MISSED'}")
    return 0 if all(required.values()) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
