"""Interceptors ring a swarm with danger: the cordon in time, and then along the horizon."""

import numpy as np

import swarmcert as sc

run = sc.run("cordon", out="outputs/cordon")
print(run.events.query("type in ['cordon', 'closure']").round(1).to_string(index=False))

cordon = run.events.query("type == 'cordon'").iloc[0]
frame = run.frame(int(np.searchsorted(run.times, cordon["time"] + cordon["duration"] / 2)))
value = sc.solve(run.roster.games[0][0])
heading = np.angle(np.nanmean(np.exp(1j * frame.heading)))
print(f"The danger set at {frame.time:.1f} s, by time to go:")
for danger in sc.topology.danger_along_horizon(value, frame.pursuer_poses(), heading=heading):
    print(f"  {danger.horizon:.2f} s: {danger.signature}")
print("Watch", run.path / "animation.mp4")
