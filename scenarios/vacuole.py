"""A hole opens around a falcon: when, how wide, and for how long."""

import swarmcert as sc

run = sc.run("vacuole", out="outputs/vacuole")
print(run.events.query("type in ['vacuole', 'closure']").round(1).to_string(index=False))
print("Watch", run.path / "animation.mp4")
