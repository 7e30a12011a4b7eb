"""Two falcons that can each be dodged alone: every pairwise value is positive, yet the bird is not SAFE."""

import swarmcert as sc

run = sc.run("pincer", out="outputs/pincer")
start = run.frame(0)
bird, falcons = start.poses(), start.pursuer_poses()
value = sc.solve(run.roster.games[0][0])
for name, pursuers in [*zip(run.roster.pursuers, falcons, strict=True), ("both", falcons)]:
    result = sc.certify(value, bird, pursuers, tighten=True)
    verdict = sc.Verdict(result.verdict[0]).name
    print(
        f"{name}: {verdict} ({result.basis[0]}), value from {result.bound[0]:.1f} to {result.value[0]:.1f} m"
    )
print("Watch", run.path / "animation.mp4")
