"""99,996 birds in six flocks against seven falcons: each flock's events, and its worst frame."""

import swarmcert as sc

run = sc.run("murmuration-100k", out="outputs/murmuration-100k")
print(run.events.groupby(["flock", "type"]).size().unstack(fill_value=0).to_string())
print(run.measures.groupby("flock")[["unsafe", "undetermined", "removed"]].max().to_string())
print("Watch", run.path / "animation.mp4")
