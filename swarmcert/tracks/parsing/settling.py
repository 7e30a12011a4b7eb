"""The options that hold for one table, among unlike files and beside what its format knows."""

import functools
import os
import re

import pyarrow as pa
import pyarrow.compute as pc

from swarmcert.core.wording import option
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing import names
from swarmcert.tracks.parsing.collector import Collector
from swarmcert.tracks.parsing.layout import is_axis, picks_positions
from swarmcert.tracks.parsing.table import Table


def settled(table: Table, options: TrackOptions, collector: Collector) -> tuple[Table, TrackOptions]:
    """The options for this table: the user's that apply to it, and then what its format knows."""
    chosen = {}
    for part, written in options.columns.items():
        whole = names.named_columns(table.header, written, part) or part != "id"
        pieces = [written] if whole else written.split("+")
        lacking = [piece for piece in pieces if not names.named_columns(table.header, piece, part)]
        problem = None
        # Among unlike files, one that has the usual name needs no other.
        special = is_axis(part, written) or written.lower() in ("none", "file", "")
        if lacking and not special and names.usual_columns(table.header, part):
            problem = str(table.lacks(lacking[0], option("columns", {part: written})))
        else:
            chosen[part] = written
        collector.needs(f"column {part}", problem)
    known = dict(table.columns)
    if picks_positions(chosen, "latlon", "lonlat"):
        known = {p: w for p, w in known.items() if not is_axis(p, w) and p not in ("lon", "lat", "latlon")}
    chosen = _behind_prefix(table.header) | known | chosen
    for both in chosen.keys() & {"latlon", "lonlat"}:
        if not (at := names.named_columns(table.header, chosen[both], both)[:1]):
            raise table.lacks(chosen[both], option("columns"))
        for axis, half in ((both[:3], r"\1"), (both[3:], r"\2")):
            table = table.with_column(f"{table.header[at[0]]} {axis}", at, functools.partial(_half, half))
            chosen[axis] = str(len(table.header))
    given = set(options.model_dump(exclude_unset=True, exclude_none=True))
    given |= {"frame_rate"} if options.time_unit else set()
    known_options = {name: entry for name, entry in table.options.items() if name not in given}
    return table, options.model_copy(update={**known_options, "columns": chosen})


def _behind_prefix(header: list[str]) -> dict[str, str]:
    """The columns of a table like kalman_obj_id, kalman_frame, kalman_x, whose common prefix says nothing."""
    prefix = re.sub(r"[^\W_]*$", "", os.path.commonprefix([n for n in header if n != "index"]))  # noqa: RUF071
    bare = [name.removeprefix(prefix) for name in header]
    found = {part: names.usual_columns(bare, part) for part in ("id", "time", "frame", *"xyz") if prefix}
    return {part: header[at[0]] for part, at in found.items() if len(at) == 1 and found["id"] and found["x"]}


def _half(half: str, cells: pa.Array) -> pa.Array:
    """One of two numbers in a cell, as in 50.1,8.2 or POINT (8.2 50.1)."""
    return pc.replace_substring_regex(
        cells.cast(pa.string()), r"^[A-Za-z ]*[(\[]?\s*([^\s,;]+)[\s,;]+([^\s,;)\]]+)\s*[)\]]?\s*$", half
    )
