"""Movebank: a row an event. Outliers, other sensors' events and undeployed tags are no fixes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from swarmcert.core.arrays import Array
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.names import key
from swarmcert.tracks.parsing.table import Sheet, Table
from swarmcert.tracks.registry import SIDE_FILES, register_format

SIDE_FILES[r"(.+)(?<!-reference-data)\.csv"] = r"\1-reference-data\.csv"
_UNITS = {"height-above-msl": "m", "height-above-ellipsoid": "m", "ground-speed": "m/s"}


@register_format("movebank", signature=lambda sheet: sheet.has("location-long", "location-lat"))
def read_movebank(sheet: Sheet, options: TrackOptions) -> Table:
    table = sheet.table().with_units(_UNITS)
    # Movebank's own rule for `visible`, which an export may lack: a manual mark of validity outranks these.
    marks = [at for at, name in enumerate(table.header) if key(name).endswith("markedoutlier")]
    if marks and table.find("visible") is None:
        valid = [at for at in [table.find("manually-marked-valid")] if at is not None]
        table = table.with_column(
            "visible", marks + valid, lambda *cells: _any(cells[len(marks) :]) | ~_any(cells[: len(marks)])
        )
    columns = {"lon": "location-long", "lat": "location-lat"}
    return replace(table, tool="Movebank", columns=columns, fixes_only=True)


def _any(columns: Sequence[pa.Array]) -> Array:
    texts = (pc.ascii_lower(cells.cast(pa.string())).fill_null("") for cells in columns)
    return np.asarray(np.any([np.array(pc.equal(text, "true")) for text in texts], axis=0))
