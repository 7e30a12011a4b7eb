"""A flock with nothing to fear, by the measures that field studies take."""

import swarmcert as sc

run = sc.run("calm", out="outputs/calm")
measures = ["speed", "nearest_neighbour", "polarisation", "thickness", "length", "correlation_length"]
print(run.measures[measures].describe().loc[["mean", "min", "max"]].round(2).to_string())
print("Watch", run.path / "animation.mp4")
