"""The ring study's figures: slices, topology along the horizon, the swept tube and the birds."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from swarmcert.studies.drawing import COLOURS, outline, panels, save, shade, surface
from swarmcert.studies.results import StudyResult

_SNAPSHOTS = 6
_BIRDS_DRAWN = 2000
_TUBE_NODES = 64


def _discs(axes: Any, fields: xr.Dataset) -> None:
    for centre in fields["centres"].values:
        axes.add_patch(Circle(centre, fields.attrs["capture_radius"], fill=False, ls=":", lw=0.7))


def _slices(result: StudyResult, methods: list[str]) -> Figure:
    fields = result.fields
    shown = np.unique(np.linspace(0, fields.sizes["horizon"] - 1, _SNAPSHOTS).round().astype(int))
    figure, grid = panels(len(methods), len(shown), 2.0, 2.35, sharex=True, sharey=True)
    for method, row in zip(methods, grid, strict=True):
        row[0].set_ylabel(method, fontsize=12)
        for index, axes in zip(shown, row, strict=True):
            mesh = shade(axes, fields[method][index], -2, 2)
            outline(axes, fields[method][index], colors="k", linewidths=1.2)
            _discs(axes, fields)
            state = result.table[result.table["method"] == method].iloc[index]
            counts = f"β₀ {state['components']}, β₁ {state['holes']}, χ {state['euler']}"
            axes.set_title(f"τ = {state['horizon']:.2f}: {state['phase']}\n{counts}", fontsize=10)
    figure.colorbar(mesh, ax=grid, label="value at heading 0", extend="max", shrink=0.8, pad=0.01)
    return figure


def _topology(result: StudyResult, methods: list[str]) -> Figure:
    titles = {"components": "components, β₀", "holes": "holes, β₁", "euler": "χ = β₀ - β₁", "area": "area"}
    figure, (row,) = panels(1, len(titles), 3.0, 2.6)
    for (column, title), axes in zip(titles.items(), row, strict=True):
        for method, marks in zip(methods, ("o-", ".--"), strict=False):
            rows = result.table[result.table["method"] == method]
            axes.plot(rows["horizon"], rows[column], marks, color=COLOURS[method], label=method)
        axes.set(title=title, xlabel="time to go, τ")
        if column != "area":
            axes.set_yticks(range(min(0, result.table[column].min()), max(1, result.table[column].max()) + 2))
    row[0].legend()
    return figure


def _tubes(result: StudyResult, methods: list[str]) -> Figure:
    figure, (row,) = panels(1, len(methods), 5.0, 4.6, subplot_kw={"projection": "3d"})
    stride = max(1, result.fields.sizes["x"] // _TUBE_NODES)
    for method, axes in zip(methods, row, strict=True):
        field = result.fields[method].transpose("x", "y", "horizon")[::stride, ::stride]
        surface(axes, field.sel(y=slice(0, None)), COLOURS[method], ("x", "y", "τ"))
        axes.set_ylim(axes.get_xlim())
        axes.view_init(20, -75)
        axes.set_title(f"{method}: the swept tube, cut open at y = 0")
    return figure


def _birds(result: StudyResult, methods: list[str]) -> Figure:
    fields = result.fields.thin(bird=max(1, result.fields.sizes["bird"] // _BIRDS_DRAWN))
    x, y, _, heading = fields["pose"].values.T
    figure, (row,) = panels(1, len(methods) + 1, 4.0, 3.9, sharex=True, sharey=True)
    signs = [fields[f"{name}_bird"].values <= 0 for name in ("g", *methods)]
    titles = ["τ = 0", *(f"{method}, τ = {fields['horizon'].values[-1]:g}" for method in methods)]
    for axes, caught, title in zip(row, signs, titles, strict=True):
        axes.scatter(x[~caught], y[~caught], 3, "0.8", linewidths=0)
        dots = axes.scatter(
            x[caught], y[caught], 14, heading[caught], cmap="twilight", vmin=-np.pi, vmax=np.pi
        )
        dots.set(edgecolor="k", linewidth=0.2)
        axes.set(title=title, aspect="equal", xlabel="x")
        _discs(axes, fields)
    row[0].set_ylabel("y")
    figure.suptitle(
        f"{len(x):,} of {result.fields.sizes['bird']:,} birds; those with a positive value are grey"
    )
    figure.colorbar(dots, ax=row, label="heading, θ", shrink=0.8, pad=0.01)
    return figure


def _errors(result: StudyResult, methods: list[str]) -> Figure:
    truth = result.fields["reference"]
    figure, (row,) = panels(1, len(methods) + 1, 3.9, 3.2)
    figure.colorbar(shade(row[0], truth, -2, 2), extend="max")
    row[0].set_title(f"reference, τ = {result.fields['horizon'].values[-1]:g}")
    for method, axes in zip(methods, row[1:], strict=True):
        error = result.fields[method][-1] - truth
        worst = float(abs(error).max())
        figure.colorbar(shade(axes, error, -worst, worst, "PuOr"))
        axes.set_title(f"{method} - reference")
    for axes in row:
        outline(axes, truth, colors="k", linewidths=1.0)
    return figure


def draw_ring(result: StudyResult, folder: Path) -> None:
    methods = list(result.table["method"].unique())
    figures = {"slices": _slices, "topology": _topology, "tube": _tubes, "birds": _birds}
    if "reference" in result.fields:
        figures["errors"] = _errors
    for name, draw in figures.items():
        save(draw(result, methods), folder / f"ring-{name}.png")
