"""The style that figures for print share: a journal's column wide, on white, in type that can be edited."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from swarmcert.core.files import replacing

COLUMN = 3.4  # inches, or 86 mm
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_STYLE: dict[Any, Any] = {"font.size": 7.5, "axes.titlesize": 7.5, "axes.titlelocation": "left"}
_STYLE |= {"pdf.fonttype": 42, "svg.fonttype": "none", "text.parse_math": False}
_STYLE |= {"axes.spines.top": False, "axes.spines.right": False, "axes.formatter.useoffset": False}
_STYLE |= {"legend.frameon": False, "legend.handlelength": 1.4, "legend.columnspacing": 1.0}
_STYLE |= {"lines.linewidth": 1.0, "axes.prop_cycle": cycler(color=COLOURS)}
_UNITS = {"speed": "{}/s", "turn_rate": "rad/s", "tilt": "rad", "time_to_act": "s"}
_UNITS |= dict.fromkeys(("neighbour", "thickness", "width", "length", "separation", "centre"), "{}")


def axis_label(measure: str, length_unit: str) -> str:
    unit = next((f" ({unit})" for ending, unit in _UNITS.items() if measure.endswith(ending)), "")
    return measure.replace("_", " ").capitalize() + unit.format(length_unit)


@contextmanager
def sheet(panels: int, height: float, columns: int = 1, width: float = COLUMN, **grid: Any) -> Iterator[Any]:
    """A figure of `width` by `height` inches, and its axes. Draw within the block."""
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure((width, height), dpi=200, layout="constrained")
        for spare in figure.subplots(-(-panels // columns), columns, squeeze=False, **grid).flat[panels:]:
            spare.remove()
        yield figure, figure.axes


def save(figure: Figure, path: Path) -> Path:
    with matplotlib.style.context(["default", _STYLE]), replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:], dpi=300)
    return path
