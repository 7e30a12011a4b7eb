"""Fourteen rockets against one evader in three speed regimes, with the joint value bracketed as they fly."""

import swarmcert as sc

REGIMES = {"fast-evader": {"flocks.*.speed": 2}, "equal": {}, "fast-pursuers": {"pursuers.*.speed": 2}}

for name, changes in REGIMES.items():
    run = sc.run("rockets", out=f"outputs/rockets-{name}", set=changes)
    print(f"{name}\n  time  lower  upper  verdict")
    for index in range(0, len(run), 30):
        result = run.certificate(index)
        verdict = sc.Verdict(result.verdict[0]).name
        print(f"  {run.times[index]:4.1f}  {result.bound[0]:5.2f}  {result.value[0]:5.2f}  {verdict}")
    print("  Watch", run.path / "animation.mp4")
