"""The variables in a MAT-file, whose sizes are checked before loading.

SciPy reads plain arrays up to version 7. Strings, dates, tables and version 7.3 go to mat-io.
"""

import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.wording import listed, option
from swarmcert.tracks.formats.hdf5 import open_hdf5
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.names import names_positions
from swarmcert.tracks.registry import register_format, require
from swarmcert.tracks.sizes import check_bytes

_HEADER, _COMPRESSED = 128, 15


def _flatten(name: str, entry: Any) -> Iterator[tuple[str, Any]]:
    """MATLAB's structs and cells as plain arrays, and its tables as DataFrames."""
    if hasattr(entry, "iloc"):
        yield name, entry
        return
    entry = np.asarray(entry).astype(str) if hasattr(entry, "categories") else entry
    if not isinstance(entry, np.ndarray):
        return
    if entry.dtype.kind == "T":
        entry = np.array(entry.tolist(), str)
    if entry.dtype.names:
        for number, record in enumerate(entry.ravel(), 1):
            owner = name if entry.size == 1 else f"{name}({number})"
            for member in entry.dtype.names:
                yield from _flatten(f"{owner}.{member}", record[member])
    elif entry.dtype != object:
        yield name, entry.ravel() if entry.ndim == 2 and 1 in entry.shape else entry
    elif entry.size and all(getattr(cell, "dtype", np.dtype(object)).kind == "U" for cell in entry.ravel()):
        yield name, np.array(["".join(cell.ravel()) for cell in entry.ravel()])
    else:
        for number, cell in enumerate(entry.ravel(), 1):
            yield from _flatten(f"{name}({number})", cell)


def _unpacked_size(path: Path, order: str) -> int:
    """Each variable states its size in its first bytes, even inside its compression."""
    size = 0
    with path.open("rb") as stream:
        stream.seek(_HEADER)
        while len(tag := stream.read(8)) == 8:
            kind, length = struct.unpack(f"{order}II", tag)
            end = stream.tell() + length
            if kind == _COMPRESSED:
                length = struct.unpack(f"{order}II", zlib.decompressobj().decompress(stream.read(1024), 8))[1]
            size += length
            stream.seek(end)
    return size


def _load(path: Path) -> dict[str, Array]:
    import scipy.io

    with path.open("rb") as stream:
        version, header = scipy.io.matlab.matfile_version(stream)[0], stream.read(_HEADER)
    if version == 2:
        with open_hdf5(path):
            pass
    elif version == 1:
        check_bytes(_unpacked_size(path, "<" if header[-2:] == b"IM" else ">"), f"{path}, unpacked,")
    has_objects = version == 1 and header[116:124].strip(b"\0 ")
    with warnings.catch_warnings(action="ignore"):
        load = require("matio", path).load_from_mat if version == 2 or has_objects else scipy.io.loadmat
        return dict(load(path))


@register_format("matlab", ".mat")
def read_matlab(path: Path, options: TrackOptions) -> Any:
    variables = ((name, entry) for name, entry in _load(path).items() if name[:2] != "__")
    found = dict(pair for name, entry in variables for pair in _flatten(name, entry))
    tables = [name for name, entry in found.items() if hasattr(entry, "iloc")]
    arrays = {name: entry for name, entry in found.items() if name not in tables}
    if options.variable:
        chosen = [name for name in tables if {name, name.split("(")[0]} & set(options.variable)]
        return [(name, found[name]) for name in chosen] or arrays
    header = [name.rpartition(".")[2] for name in arrays]
    if not tables or names_positions(header, options.columns):
        return arrays
    if len(tables) > 1 or any(array.ndim > 1 for array in arrays.values()):
        raise InputError(
            f"{path} holds {listed(found)}; give {option('variable', 'NAME')} for each with tracks"
        )
    return found[tables[0]]
