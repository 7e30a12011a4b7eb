"""NetCDF, and xarray data sets: poses as `movement` lays them out, or trajectories as CF does."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from swarmcert.core.errors import InputError
from swarmcert.core.wording import listed, option
from swarmcert.tracks.formats.hdf5 import open_hdf5
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing import names
from swarmcert.tracks.parsing.points import pose_table
from swarmcert.tracks.parsing.table import Table, columns_table, texts
from swarmcert.tracks.parsing.units import any_unit
from swarmcert.tracks.registry import register_format, require
from swarmcert.tracks.sizes import check_bytes, check_fixes

_FORM = "an xarray data set"
_POSE_DIMS = ("time", "individual", "keypoint", "space")


def _titled(name: Any, variable: Any) -> str:
    unit = str(variable.attrs.get("units", ""))
    return f"{name} ({unit})" if any_unit(unit) and variable.dtype.kind not in "mM" else str(name)


def _poses(data: Any, name: str, source: str) -> Table:
    plural = {f"{dim}s": dim for dim in _POSE_DIMS if f"{dim}s" in data.dims}
    data = data.rename(plural)
    if extra := set(data[name].dims) - set(_POSE_DIMS):
        raise InputError(
            f"{source} has the further dimension {listed(map(str, extra))}; select one entry of it"
        )

    def whole(variable: Any, dims: tuple[str, ...]) -> Any:
        return variable.expand_dims([dim for dim in dims if dim not in variable.dims]).transpose(*dims).values

    def labels(dim: str) -> list[str]:
        return texts(data[dim].values) if dim in data[name].dims else []

    check_bytes(8 * data[name].size, source)
    if "space" in data.coords:
        data = data.sortby("space")
    about = data.attrs
    counted = "frame" if "time" not in data.coords else _titled("time", data["time"])
    if counted == "time" and data["time"].dtype.kind not in "mM":
        counted = {"seconds": "time (s)", "frames": "frame"}.get(about.get("time_unit"), "time")
    unit = data[name].attrs.get("units") or data[name].attrs.get("space_unit") or about.get("space_unit")
    clock, position, sure = (counted, data["time"].values), whole(data[name], _POSE_DIMS), None
    if "confidence" in data:
        sure = whole(data["confidence"].broadcast_like(data[name].isel(space=0)), _POSE_DIMS[:3])
    animals: list[str | None] = [*labels("individual")] or [None]
    parts = labels("keypoint") or [""]
    table = pose_table(source, _FORM, clock, position, sure, animals, parts, unit and str(unit))
    rate = {"frame_rate": float(about["fps"])} if counted == "frame" and about.get("fps") else {}
    return replace(table, tool="movement", options=rate)


def _unragged(data: Any) -> Any:
    """CF's ragged forms, contiguous and indexed, with each trajectory's entries repeated at its fixes."""
    import xarray

    for variable in list(data.variables.values()):
        if fixes := variable.attrs.get("sample_dimension"):
            animals = variable.dims[0]
            index = np.repeat(np.arange(variable.size), variable.values.astype(int))
        elif animals := variable.attrs.get("instance_dimension"):
            fixes, index = variable.dims[0], variable.values.astype(int)
        else:
            continue
        count = data.sizes.get(animals, 0)
        if len(index) != data.sizes.get(fixes) or not 0 <= index.min() <= index.max() < count:
            raise InputError("the ragged trajectories do not match their counts or indices; save them again")
        data = data.assign_coords({animals: data[animals]})
        return data.isel({animals: xarray.Variable(fixes, index)})
    return data


def dataset_table(data: Any, source: str, options: TrackOptions) -> Table:
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name="position").assign_attrs(data.attrs)
    name = options.variable[0] if options.variable else "position"
    if name in data and {"time", "space"} <= set(data[name].dims):
        return _poses(data, name, source)
    header = [str(name) for name in data.variables]
    east = [column for part in ("x", "lon") for column in names.columns_for(header, part, options.columns)]
    if not east:
        raise InputError(
            f"{source} has neither a position by time and space, nor x and y; give "
            f"{option('columns', x='NAME', y='NAME')}. It holds: {listed(header, 30)}"
        )
    data = _unragged(data)
    grid = data.variables[header[east[0]]]
    check_fixes(grid.size, source)
    columns, chosen = {}, {}
    for name in dict.fromkeys([*data.variables, *grid.dims]):
        variable = data[name].variable
        if variable.dims and set(variable.dims) <= set(grid.dims):
            cells = variable.set_dims(dict(grid.sizes)).transpose(*grid.dims).values.ravel()
            columns[_titled(name, variable)] = np.char.decode(cells) if cells.dtype.kind == "S" else cells
            if variable.attrs.get("cf_role") == "trajectory_id":
                chosen["id"] = str(name)
    if "time" in header and not names.usual_columns(list(columns), "time") and "time" not in options.columns:
        raise InputError(
            f"{source} does not tie its times to its positions as CF does; save a time for each fix, or give "
            f"{option('columns', time='NAME')}, one of {listed(columns)}"
        )
    return replace(columns_table(source, list(columns), list(columns.values()), _FORM), columns=chosen)


@register_format("netcdf", ".nc", ".nc4", ".cdf")
def read_netcdf(path: Path, options: TrackOptions) -> Any:
    import xarray

    with path.open("rb") as stream:
        classic = stream.read(3) == b"CDF"
    if not classic:
        with open_hdf5(path):
            require("h5netcdf", path)
    with xarray.open_dataset(path, engine="scipy" if classic else "h5netcdf", decode_timedelta=False) as data:
        check_bytes(data.nbytes, f"{path}, unpacked,")
        return data.load()
