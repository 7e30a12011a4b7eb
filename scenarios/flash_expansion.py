"""A flock bursts outward under a stoop: the event, and the time spent in each phase."""

import swarmcert as sc

run = sc.run("flash-expansion", out="outputs/flash-expansion")
print(run.events.query("type == 'flash_expansion'").round(1).to_string(index=False))
print(run.topology.query("set == 'flock'")["phase"].value_counts(normalize=True).round(2).to_string())
print("Watch", run.path / "animation.mp4")
