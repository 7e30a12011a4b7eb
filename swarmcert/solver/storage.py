"""The file that holds a value function: an `.npz` of arrays and a JSON header, with no pickle."""

from __future__ import annotations

import json
import os
import pkgutil
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.files import check_version, replace

FORMAT = "swarmcert value function"
FORMAT_VERSION = 2
"""Tables of version 1 count no delay, and are read as such."""
# The class of each kind of value. They are named, and not imported, because each imports its base class.
_CLASSES = {
    "game table": "march.table:DubinsTable",
    "game paths": "paths.game:SearchedValue",
    "game bounded": "bounded:BoundedValue",
    "problem march": "march.solution:TableSolution",
    "problem picard": "hj_gauss.solution:PicardSolution",
    "problem paths": "paths.solution:PathsSolution",
    "problem fitted": "learning.fitting:FittedSolution",
    "problem network": "learning.solution:NetworkSolution",
}


def write_stored(path: str | os.PathLike[str], header: dict[str, Any], arrays: dict[str, Any]) -> None:
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, **header}
    path = Path(path)
    draft = path.parent / f".{path.name}.{uuid.uuid4().hex}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                np.savez(file, header=np.array(json.dumps(header)), **arrays)
            replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}); choose another place") from None


@contextmanager
def open_stored(path: str | os.PathLike[str]) -> Iterator[tuple[dict[str, Any], Mapping[str, Array]]]:
    """The header and the arrays. The zip's checksums find damage, as does a `ValueError` in the block."""
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].item())
            if header["format"] != FORMAT:
                raise ValueError("it holds something else")
            check_version(header["format_version"], FORMAT_VERSION, path)
            yield header, archive
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check the path") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged or is not a saved value function ({error}); solve and save it again"
        ) from None


def value_class(subject: str, kind: str) -> Any:
    return pkgutil.resolve_name(f"swarmcert.solver.{_CLASSES[f'{subject} {kind}']}")


@contextmanager
def open_value(path: str | os.PathLike[str], subject: str) -> Iterator[tuple[Any, Any, Mapping[str, Array]]]:
    """The class, the header and the arrays of the saved value of a `subject`: "game" or "problem"."""
    with open_stored(path) as (header, arrays):
        held, opener = ("problem", "Solution") if "solution" in header else ("game", "ValueFunction")
        if held != subject:
            raise InputError(f"{path} holds a {held}'s value function; open it with {opener}.load")
        yield value_class(subject, header.get("solution") or header.get("kind", "table")), header, arrays
