"""A falcon cuts a flock in two: the family tree of its parts."""

import swarmcert as sc

run = sc.run("fragmentation", out="outputs/fragmentation")
family = run.lineage
for parent, child, change in family.edges(data=True):
    part = family.nodes[child]
    if part["set"] == "flock":
        print(
            f"{change['time']:.2f} s: {change['type']}, {parent} -> {child}, {part['share']:.0%} of the birds"
        )
print("Watch", run.path / "animation.mp4")
