"""The formats that tracks come in. Each registers itself, from its own module in `formats`.

A format of files is known by its suffix and signature. A format of tables is known by its top rows, whether
they come from text, a spreadsheet, Parquet or a DataFrame.
"""

import functools
import importlib
import pkgutil
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

from swarmcert.core.errors import InputError
from swarmcert.core.wording import option
from swarmcert.tracks import formats
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.table import Sheet

_TITLE_ROWS = 10
Reader = TypeVar("Reader", bound=Callable[..., Any])


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    """Empty for a format of tables."""
    read: Callable[[Any, TrackOptions], Any]
    signature: Callable[[Any], bool] | None


_FORMATS: dict[tuple[str, tuple[str, ...]], Format] = {}
SIDE_FILES: dict[str, str] = {}
"""Where a folder has a file that matches a key, other files that match its entry hold no tracks. Both are
patterns, and the entry may use the key's groups."""


def register_format(
    name: str, *suffixes: str, signature: Callable[[Any], bool] | None = None
) -> Callable[[Reader], Reader]:
    """Decorate `read(path, options)`, which returns a DataFrame, an xarray Dataset, or named arrays.

    `signature(path)` tells this format from others with the same suffix, and outranks a format without one.
    With no suffix it is a format of tables: both functions get a `Sheet`, and `read` returns a `Table`.
    """

    def register(read: Reader) -> Reader:
        endings = tuple(map(str.lower, suffixes))
        _FORMATS[name.lower(), suffixes] = Format(name.lower(), endings, read, signature)
        return read

    return register


@functools.cache
def known_formats() -> dict[tuple[str, tuple[str, ...]], Format]:
    for module in pkgutil.iter_modules(formats.__path__):
        importlib.import_module(f"{formats.__name__}.{module.name}")
    return _FORMATS


def track_suffixes() -> list[str]:
    return sorted({suffix for known in known_formats().values() for suffix in known.suffixes})


def _named(name: str | None) -> list[Format]:
    found = [known for known in known_formats().values() if known.name == name]
    if name and not found:
        names = ", ".join(sorted({known.name for known in known_formats().values()}))
        raise InputError(f"{option('format', name)} is not a format; use one of {names}")
    return found


def file_format(path: Path, name: str | None) -> Format | None:
    """The format called `name` if it can read this file, or else the one that the file shows."""
    named = _named(name)
    fitting = [known for known in known_formats().values() if path.suffix.lower() in known.suffixes]
    if chosen := [known for known in named if known in fitting]:
        return chosen[0]
    of_files = [known for known in named if known.suffixes]
    # A format of tables may come in any container that the suffix shows.
    if of_files and (len(of_files) == len(named) or all(known.signature for known in fitting)):
        return of_files[0]
    signed = (known for known in fitting if not name and known.signature and known.signature(path))
    return next(signed, None) or next((known for known in fitting if not known.signature), None)


def table_format(sheet: Sheet, name: str | None) -> tuple[Format, Sheet] | None:
    """A format, and the sheet from its first row. None if `name` is a format of files, such as text."""
    tables = [known for known in (_named(name) if name else known_formats().values()) if not known.suffixes]
    for rest in map(sheet.below, range(min(len(sheet.rows), _TITLE_ROWS))):
        for known in tables:
            if known.signature and known.signature(rest):
                return known, rest
    if name and tables:
        raise InputError(f"{sheet.source} lacks the header that {name} writes; leave out {option('format')}")
    return None


def require(module: str, path: Path, extra: str = "hdf5") -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{path} needs {module}; install it with: pip install 'swarmcert[{extra}]'"
        ) from None
