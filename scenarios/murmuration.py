"""Two flocks under attack by two falcons: what happened, and who was caught."""

import swarmcert as sc

run = sc.run("murmuration", out="outputs/murmuration")
print(run.events[["time", "type", "flock", "size", "duration"]].round(1).to_string(index=False))
print(run.captures.groupby(["flock", "pursuer"]).size().to_string())
print("Watch", run.path / "animation.mp4")
