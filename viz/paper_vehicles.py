"""Draw slices and tubes from what scenarios/paper_dubins.py and scenarios/paper_rockets.py wrote.

python viz/paper_vehicles.py [dubins] [rockets]
"""

import sys

import numpy as np

from swarmcert.studies import StudyResult
from swarmcert.studies.drawing import COLOURS, outline, panels, save, shade, surface
from swarmcert.studies.vehicles import HEADINGS

METHODS = ("reference", "picard", "march", "paths", "network")

for name in sys.argv[1:] or ("dubins", "rockets"):
    fields, up = StudyResult.load(name).fields, "z" if name == "rockets" else "y"

    figure, grid = panels(len(HEADINGS), 9, 1.8, 2.0, sharex=True, sharey=True)
    for column, method in enumerate(METHODS):
        for axes, field in zip(grid[:, column], fields[method], strict=True):
            mesh = shade(axes, field, -3, 3)
            outline(axes, field, colors="k", linewidths=1.2)
        grid[0, column].set_title(method)
    figure.colorbar(mesh, ax=grid[:, :5], location="bottom", label="value", extend="max", aspect=50, pad=0.02)
    for column, method in enumerate(METHODS[1:], 5):
        errors = fields[method] - fields["reference"]
        worst = float(np.abs(errors).max())
        for axes, error, truth in zip(grid[:, column], errors, fields["reference"], strict=True):
            mesh = shade(axes, error, -worst, worst, "PuOr")
            outline(axes, truth, colors="k", linewidths=0.6)
        grid[0, column].set_title(f"{method} - reference")
        figure.colorbar(mesh, ax=grid[:, column], location="bottom", label="error", aspect=16, pad=0.02)
    for axes, heading in zip(grid[:, 0], HEADINGS, strict=True):
        axes.set_ylabel(f"θ = {heading}\n{up}")
    for axes in grid[-1]:
        axes.set_xlabel("x")
    save(figure, f"outputs/paper/{name}-slices.png")

    figure, (row,) = panels(1, 3, 3.9, 3.8, subplot_kw={"projection": "3d"})
    for axes, method in zip(row, METHODS[:3], strict=True):
        surface(axes, fields[f"{method}_tube"], COLOURS[method], ("x", up, "θ"))
        axes.set_title(method)
    save(figure, f"outputs/paper/{name}-tubes.png")
