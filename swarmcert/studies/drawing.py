"""What the studies' figures share: colours, a slice with its zero level, and a marching-cubes surface."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from PIL import Image
from skimage.measure import marching_cubes

# Okabe and Ito's hues, which stay apart under the common kinds of colour blindness.
COLOURS = {"reference": "#009E73", "picard": "#E69F00", "march": "#0072B2", "paper": "#CC79A7"}


def panels(
    rows: int, columns: int, width: float = 2.6, height: float = 2.6, **options: Any
) -> tuple[Figure, Any]:
    """A figure and its 2-D array of axes. The sizes are one panel's, in inches."""
    figure = Figure((columns * width, rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """As a PNG with a palette, which is a third of the size."""
    figure.savefig(path, dpi=90)
    with Image.open(path) as drawn:
        indexed = drawn.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    indexed.save(path, optimize=True)


def outline(axes: Any, field: xr.DataArray, **style: Any) -> None:
    """The zero level of a 2-D field, if it has one."""
    if field.min() < 0 < field.max():
        axes.contour(*(field[name] for name in field.dims), field.T, [0], **style)


def shade(axes: Any, field: xr.DataArray, lowest: float, highest: float, colours: str = "RdBu") -> Any:
    """A 2-D field, its first dimension across."""
    axes.set_aspect("equal")
    places = (field[name] for name in field.dims)
    return axes.pcolormesh(*places, field.T, vmin=lowest, vmax=highest, cmap=colours)


def surface(axes: Any, field: xr.DataArray, colour: str, labels: tuple[str, str, str]) -> None:
    """The zero level of a 3-D field on even nodes, by marching cubes."""
    nodes = [field[name].values for name in field.dims]
    if field.min() < 0 < field.max():
        spacing = tuple(axis[1] - axis[0] for axis in nodes)
        corners, faces, *_ = marching_cubes(field.values, 0.0, spacing=spacing, allow_degenerate=False)
        triangles = (corners + np.array([axis[0] for axis in nodes]))[faces]
        axes.add_collection3d(Poly3DCollection(triangles, facecolors=colour, shade=True, antialiased=False))
    for letter, axis, label in zip("xyz", nodes, labels, strict=True):
        axes.set(**{f"{letter}lim": (axis[0], axis[-1]), f"{letter}label": label})
    axes.locator_params(nbins=4)
    axes.set_box_aspect((1, 1, 1), zoom=0.85)
