"""Draw the time to reach and the switching curve from what scenarios/paper_double_integrator.py wrote."""

import numpy as np

from swarmcert.studies import StudyResult
from swarmcert.studies.drawing import panels, save, shade

fields = StudyResult.load("double_integrator").fields
fields = fields.where(np.isfinite(fields))
figure, (times, errors) = panels(2, 4, 3.3, 2.9, sharex=True, sharey=True)

for axes, method in zip(times, ("reference", "picard", "march", "paths"), strict=True):
    mesh = shade(axes, fields[method], 0, float(fields["reference"].max()), "viridis")
    axes.set_title("closed form" if method == "reference" else method)
figure.colorbar(mesh, label="time to reach (grey: never)")

figure.colorbar(shade(errors[0], fields["control"], -1, 1), label="u", ticks=[-1, 0, 1])
errors[0].set_title("march's control")
for axes, method in zip(errors[1:], ("picard", "march", "paths"), strict=True):
    across, up = fields[method].dims
    error = fields[method] - fields["reference"].sel(x=fields[across], v=fields[up])
    worst = float(np.abs(error).max())
    figure.colorbar(shade(axes, error, -worst, worst, "PuOr"))
    axes.set_title(f"{method} - closed form")

speed = fields["v"].values
for axes in (*times, *errors):
    axes.plot(-speed * np.abs(speed) / 2, speed, "k--", lw=1, label="switching curve")
    axes.set(xlabel="x", ylabel="v", facecolor="0.8", xlim=(-1, 0.97), ylim=(-1, 0.97))
    axes.label_outer()
errors[0].legend(loc="lower left")
save(figure, "outputs/paper/double-integrator.png")
