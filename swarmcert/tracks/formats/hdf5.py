"""HDF5: its datasets as named arrays, or a DataFrame that pandas stored. Nothing in it is unpickled."""

import pickletools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from swarmcert.core.errors import InputError
from swarmcert.core.wording import listed, option
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.names import FRAME_RATES, key
from swarmcert.tracks.parsing.table import texts
from swarmcert.tracks.registry import register_format, require
from swarmcert.tracks.sizes import check_bytes

SUFFIXES = (".h5", ".hdf5", ".hdf")


def _members(file: Any) -> dict[str, Any]:
    members: dict[str, Any] = {}
    file.visititems(members.__setitem__)
    return members


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """The file, once it is known to unpack within the limit and to take no data from other files."""
    h5py = require("h5py", path)
    with h5py.File(path, "r") as file:
        datasets = [member for member in _members(file).values() if isinstance(member, h5py.Dataset)]
        linked = file.visititems_links(lambda _, link: isinstance(link, h5py.ExternalLink) or None)
        if linked or any(dataset.external or dataset.is_virtual for dataset in datasets):
            raise InputError(f"{path} takes data from other files; save the tracks in one file")
        # Whatever its type, a number is at least once held as a double.
        check_bytes(sum((d.size or 0) * max(d.dtype.itemsize, 8) for d in datasets), f"{path}, unpacked,")
        layouts = (dataset.id.get_create_plist() for dataset in datasets)
        filters = {layout.get_filter(n)[0] for layout in layouts for n in range(layout.get_nfilters())}
        if not all(map(h5py.h5z.filter_avail, filters)):
            raise InputError(
                f"{path} is compressed with a plug-in, such as Blosc; save it with gzip, or plain"
            )
        yield file


def holds(path: Path, *names: str) -> bool:
    with open_hdf5(path) as file:
        return all(name in file for name in names)


def _literal(pickled: bytes) -> Any:
    """The lists, tuples and dicts in which pandas keeps names, read without running anything."""
    stack: list[Any] = []
    marks, memo = [], {}
    for code, argument, _ in pickletools.genops(bytes(pickled)):
        if code.name in ("UNICODE", "STRING", "INT", "LONG", "FLOAT", "NONE"):
            stack.append(argument)
        elif code.name == "MARK":
            marks.append(len(stack))
        elif code.name in ("LIST", "TUPLE", "DICT"):
            at = marks.pop()
            stack[at:] = [{"LIST": list, "TUPLE": tuple, "DICT": dict}[code.name](stack[at:])]
        elif code.name == "PUT":
            memo[argument] = stack[-1]
        elif code.name == "GET":
            stack.append(memo[argument])
        elif code.name == "APPEND":
            entry = stack.pop()
            stack[-1].append(entry)
        elif code.name == "SETITEM":
            entry, name = stack.pop(), stack.pop()
            stack[-1][_name(name)] = entry
        elif code.name != "STOP":
            raise TypeError
    return stack[0]


def _typed(values: Any, kind: Any) -> Any:
    kind = texts([kind or ""])[0]
    if kind.startswith(("datetime64", "timedelta64")):
        return values.view(kind.split(",")[0].rstrip("]") + "]" if "[" in kind else f"{kind}[ns]")
    return np.char.decode(values, errors="replace") if values.dtype.kind == "S" else values


def _name(label: Any) -> Any:
    """pandas joins the levels of a name; anything nested deeper is no name."""
    levels = label if isinstance(label, tuple) else [label]
    if not all(isinstance(level, str | int | float) for level in levels):
        raise TypeError
    return label


def _stored_frame(group: Any) -> Any:
    """A DataFrame, from either of the layouts of `to_hdf`. Raises TypeError for what only a pickle holds."""
    import pandas as pd

    def index(name: str) -> Any:
        if name in group:
            label = texts([group[name].attrs.get("name", "N.")])[0]
            values = _typed(group[name][()], group[name].attrs.get("kind"))
            return pd.Index(values, name=None if label == "N." else label)
        levels = range(group.attrs[f"{name}_nlevels"])
        return pd.MultiIndex.from_arrays(
            [index(f"{name}_level{n}")[group[f"{name}_label{n}"][()]] for n in levels]
        )

    if "table" in group:
        rows, about, columns = group["table"][()], group["table"].attrs, dict[Any, Any]()
        for block in _literal(group.attrs["values_cols"]):
            if about.get(f"{block}_meta") == b"category":
                raise TypeError
            values = _typed(rows[block], about.get(f"{block}_dtype")).reshape(len(rows), -1)
            columns |= dict(zip(map(_name, _literal(about[f"{block}_kind"])), values.T, strict=True))
        info = _literal(group.attrs["info"])
        label = _name(info.get("index", {}).get("index_name") or "") or None
        frame = pd.DataFrame(columns, pd.Index(_typed(rows["index"], about.get("index_kind")), name=label))
        return frame.rename_axis(columns=[_name(name or "") for name in info[1]["names"]])
    blocks = []
    for n in range(group.attrs["nblocks"]):
        values = group[f"block{n}_values"]
        if values.dtype == object:
            raise TypeError
        cells = _typed(values[()], values.attrs.get("value_type"))
        blocks.append(pd.DataFrame(cells, columns=index(f"block{n}_items")))
    return pd.concat(blocks, axis=1).set_axis(index("axis1"))


@register_format("hdf5", *SUFFIXES)
def read_hdf5(path: Path, options: TrackOptions) -> Any:
    with open_hdf5(path) as file:
        members = _members(file)
        kinds = {name: member.attrs.get("pandas_type") for name, member in members.items()}
        if frames := [name for name, kind in kinds.items() if kind in (b"frame", b"frame_table")]:
            chosen = [name for name in frames if name in options.variable] or frames
            if len(chosen) > 1:
                raise InputError(
                    f"{path} holds the tables {listed(frames)}; choose one, as with "
                    f"{option('variable', frames[0])}"
                )
            try:
                return _stored_frame(members[chosen[0]])
            except TypeError:
                raise InputError(
                    f"{path} holds a DataFrame with Python objects, which are never unpickled because that "
                    "can run code; save it as Parquet or CSV"
                ) from None
        arrays = {}
        for name, member in {"": file, **members}.items():
            name = name.replace("/", ".")
            if getattr(member, "shape", None) is not None:
                unit = texts([member.attrs.get("units", member.attrs.get("unit", ""))])[0]
                arrays[f"{name} ({unit})" if unit else name] = np.asarray(member[()])
            for label in member.attrs:
                if key(label) in FRAME_RATES:
                    arrays[label] = np.asarray(member.attrs[label])
        return arrays
