"""How many of `murmuration`'s live birds that are not SAFE get no answer.

python -m benchmarks.open_calls [SEED ...]
"""

import sys
from collections import Counter

import swarmcert as sc
from swarmcert.certification import FrameCertifier

SEEDS = (101, 102, 103, 104, 105)
"""Nothing was chosen with these in view."""


def not_safe(seed: int) -> Counter[str]:
    scenario = sc.load_scenario("murmuration", seed=seed)
    certifier, found = FrameCertifier(scenario.roster(), scenario.solver), Counter[str]()
    for frame in sc.Simulator(scenario):
        result = certifier(frame)
        codes = result.verdict[(result.verdict != sc.Verdict.SAFE) & ~frame.removed]
        found.update(sc.Verdict(code).name for code in codes)
        found["contradicted"] += int(
            ((result.verdict == sc.Verdict.UNSAFE) & (result.value > 0) & ~frame.removed).sum()
        )
    return found


def line(name: object, found: Counter[str]) -> str:
    undetermined, total = found["UNDETERMINED"], found["UNDETERMINED"] + found["UNSAFE"]
    share = f"{undetermined:,} of {total:,}, or {undetermined / total:.1%}"
    return f"{name}: {share}; {found['contradicted']} UNSAFE with a positive value"


def main(seeds: list[int]) -> None:
    total: Counter[str] = Counter()
    for seed in seeds or SEEDS:
        total += (found := not_safe(seed))
        print(line(f"seed {seed}", found), flush=True)
    print(line("in all", total))


if __name__ == "__main__":
    main(list(map(int, sys.argv[1:])))
