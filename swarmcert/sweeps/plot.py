"""A sweep's figure: outcomes against the first varied setting, with a dot for each seed."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from swarmcert.core.errors import InputError
from swarmcert.core.files import find_stamped
from swarmcert.core.wording import listed
from swarmcert.render.printing import COLOURS, COLUMN, axis_label, save, sheet
from swarmcert.runs.layout import reading
from swarmcert.sweeps.manifest import FORMAT, FORMAT_VERSION, MANIFEST, TABLE
from swarmcert.sweeps.table import columns_of, interval

_USUAL = {
    "captures": "Captures",
    "unsafe_share": "UNSAFE or captured,\nof all agent-frames",
    "undetermined_of_not_safe": "UNDETERMINED,\nof those not SAFE",
    "events": "Topological events",
}
_MOST_LINES_NAMED = 24


def figure(
    sweep: pd.DataFrame | str | Path, outcomes: str | Sequence[str] = (), *, length_unit: str | None = None
) -> Figure:
    """A panel for each of `outcomes`, the columns of a `sweep`'s table or folder: means and 95% intervals."""
    table: pd.DataFrame = sweep
    if isinstance(sweep, str | Path):
        with reading(path := Path(sweep).expanduser() / TABLE):
            table = pd.read_csv(path, keep_default_na=False, na_values=[""])
            scenario = (find_stamped(path.with_name(MANIFEST), FORMAT, FORMAT_VERSION) or {})["scenario"]
        length_unit = length_unit or scenario.get("render", {}).get("length_unit")
    (keys, known), asked = columns_of(table), [outcomes] if isinstance(outcomes, str) else list(outcomes)
    if unknown := [name for name in asked if name not in known]:
        raise InputError(f"the sweep has no outcome {unknown[0]!r}; use one of {listed(known, 60)}")
    shown, along, others = asked or list(_USUAL), (keys or ["seed"])[0], keys[1:]
    numeric, (codes, labels) = table[along].dtype.kind in "iuf", pd.factorize(table[along].astype(str))
    x, done = table[along] if numeric else pd.Series(codes, table.index), table[table["status"] == "done"]
    series = list(done.groupby(others, sort=False, dropna=False)) if others else [((), done)]
    # Lines stand side by side, or one interval would hide another.
    aside = min(np.diff(np.unique(x)), default=1) * np.linspace(-0.15, 0.15, len(series) + 2)[1:-1]
    columns = 1 + (len(shown) > 3)
    height = 0.5 + 1.6 * -(-len(shown) // columns) + 0.4 * bool(others)
    with sheet(len(shown), height, columns, columns * COLUMN) as (drawn, panels):
        for axes, name in zip(panels, shown, strict=True):
            for (values, runs), shift, colour, marker in zip(series, aside, cycle(COLOURS), cycle("os^Dv<")):
                place, y = x[runs.index] + shift, runs[name].astype(float)
                mean, half = interval(y.groupby(place))
                style = {"color": colour, "marker": marker, "linestyle": "-" if numeric and keys else "none"}
                axes.plot(place, y, ".", color=colour, alpha=0.35, markersize=6)
                label = " " + ", ".join(map(str, values))
                axes.errorbar(mean.index, mean, half, markersize=3.5, capsize=2, label=label, **style)
            axes.set(xlabel=along, ylabel=_USUAL.get(name) or axis_label(name, length_unit or "units"))
            if not done[name].any():
                axes.set_ylim(-0.05, 1)
            if name.endswith("_share") or name.startswith("undetermined_"):
                axes.yaxis.set_major_formatter(PercentFormatter(1))
            if not numeric:
                axes.set(xticks=range(len(labels)), xticklabels=labels, xlim=(-0.5, len(labels) - 0.5))
        if others and 0 < len(series) <= _MOST_LINES_NAMED:
            entries = panels[0].get_legend_handles_labels()
            drawn.legend(*entries, title=", ".join(others), loc="outside lower center", ncols=3 * columns)
    return drawn


def plot_sweep(table: pd.DataFrame, keys: Sequence[str], title: str, path: Path) -> None:
    drawn, done = figure(table), (table["status"] == "done").sum()
    drawn.suptitle(f"{title}: {done} of {len(table)} runs", size=9, parse_math=False)
    save(drawn, path)
