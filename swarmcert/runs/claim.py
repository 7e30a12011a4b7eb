"""Taking a folder for a run: one writer at a time, and nothing replaced that was not asked for."""

from __future__ import annotations

import errno
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from swarmcert.core.errors import InputError
from swarmcert.core.files import plain
from swarmcert.core.wording import option
from swarmcert.runs import layout
from swarmcert.runs.totals import empty_totals

_LOCK, _MARKER = ".lock", ".writing"
_PICTURES = (layout.ANIMATION, layout.GIF, layout.REPORT)
_FIGURE = re.compile(r"figure-(counts|snapshot|lineage|crocker|correlation)\.(pdf|svg|png)")
_STREAMED = (layout.FRAMES, layout.EVENTS, layout.LINEAGE, layout.TOPOLOGY, layout.MEASURES, layout.CAPTURES)
EXTREMES = "extremes.csv"
PLAN_TABLES = ("conflicts.csv", "breaches.csv", EXTREMES)
_ON_REQUEST = (layout.COLLISIONS, *PLAN_TABLES)
"""A recording has the first only if it was given a separation, and the others only if it is a plan."""


def names_written(kind: str, version: int = layout.FORMAT_VERSION) -> tuple[str, ...]:
    """What a run of this kind puts beside its summary. A study lists its own in that summary."""
    if kind == "study":
        return ()
    if kind == "recording":
        return (*_STREAMED, *_PICTURES, layout.CERTIFICATES, *(_ON_REQUEST if version > 1 else ()))
    return (*_STREAMED, *_PICTURES, *((layout.HITS, layout.COLLISIONS) if version > 1 else ()))


def _acquire(folder: Path) -> BaseFileLock:
    # The library's own fallback would take an old lock file for a live marker.
    lock: BaseFileLock = FileLock(folder / _LOCK, fallback_to_soft=False)
    try:
        lock.acquire(blocking=False)
    except (NotImplementedError, OSError) as error:
        if getattr(error, "errno", errno.ENOSYS) not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
        # Some network file systems have no locks. A file then stands for one, and may outlive a kill.
        lock = SoftFileLock(folder / _MARKER)
        lock.acquire(blocking=False)
    return lock


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make `folder` and be its only writer. The system lifts the lock if this process dies."""
    made = [parent for parent in (folder, *folder.parents) if not os.path.lexists(parent)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = _acquire(folder)
    except Timeout:
        stale = f". If none is, delete {folder / _MARKER}" if os.path.lexists(folder / _MARKER) else ""
        raise InputError(
            f"another process is writing to {folder}; wait for it, or choose another {option('out')}{stale}"
        ) from None
    except (FileExistsError, NotADirectoryError):
        raise InputError(
            f"{folder} is a file, or lies inside one; give a folder as {option('out')}"
        ) from None
    except OSError as error:
        raise InputError(
            f"cannot write to {folder} ({error.strerror}); choose another {option('out')}"
        ) from None
    try:
        yield
    finally:
        unused = made and {entry.name for entry in folder.iterdir()} <= {_LOCK, _MARKER}
        lock.release()
        if unused:
            with suppress(OSError):
                (folder / _LOCK).unlink(missing_ok=True)
                for parent in made:
                    parent.rmdir()


def _own_paths(folder: Path, summary: Mapping[str, Any] | None) -> list[Path]:
    if summary is None:
        return []
    if summary["kind"] == "study":
        # Only what is really inside the folder counts, whatever the summary says.
        return [path for path in folder.iterdir() if path.name in summary["files"]]
    names = (layout.CHECKPOINT, *names_written(summary["kind"], summary["format_version"]))
    if summary["kind"] == "recording" and "plan" not in summary:
        unused = PLAN_TABLES if summary["settings"].get("separation") else _ON_REQUEST
        names = tuple(name for name in names if name not in unused)
    figures = (path for path in folder.glob("figure-*") if _FIGURE.fullmatch(path.name))
    return [*(folder / name for name in names), *folder.glob(layout.STILLS), *figures]


def own_names(folder: Path, summary: Mapping[str, Any]) -> list[str]:
    """The visible files of the run `summary`, apart from whatever else is in its folder."""
    names = (path.name for path in _own_paths(folder, summary) if path.exists())
    return sorted(name for name in (layout.SUMMARY, *names) if not name.startswith("."))


def check_names_free(folder: Path, previous: Mapping[str, Any] | None, names: Iterable[str]) -> None:
    """Refuse to write `names` over anything that does not belong to the run `previous`."""
    own = {path.name for path in _own_paths(folder, previous)} | ({layout.SUMMARY} if previous else set())
    for name in (layout.SUMMARY, *names):
        if name not in own and os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} is not part of a swarmcert run, so it will not be replaced; "
                f"move it, or choose another {option('out')}"
            )


def previous_run(folder: Path, kind: str, *, overwrite: bool, resume: bool) -> dict[str, Any] | None:
    """The summary of the run already in `folder`, if there is one and the caller asked to touch it."""
    if overwrite and resume:
        raise InputError(
            f"{option('overwrite', True)} starts afresh and {option('resume', True)} continues; give only "
            "one of them"
        )
    previous = layout.find_summary(folder)
    if previous is not None and not (overwrite or resume):
        remedy = f"add {option('overwrite', True)} to replace it, or choose another {option('out')}"
        if previous["complete"]:
            raise InputError(f"{folder} already holds a run; {remedy}")
        raise InputError(
            f"{folder} holds an incomplete run; add {option('resume', True)} to continue it, {remedy}"
        )
    kept = resume and previous is not None and previous["complete"]
    check_names_free(
        folder,
        previous,
        names_written(kind, previous["format_version"] if previous and kept else layout.FORMAT_VERSION),
    )
    return previous


def flatten(entry: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(entry, dict | list) and entry:
        for key, inner in entry.items() if isinstance(entry, dict) else enumerate(entry):
            yield from flatten(inner, f"{prefix}.{key}" if prefix else str(key))
    else:
        yield prefix, entry


def first_difference(
    before: Mapping[str, Any], now: Mapping[str, Any], *, counts: Callable[[str], bool] = lambda key: True
) -> str | None:
    """In words, the first setting that differs, of those whose key `counts`. Drawing never does."""
    old, new = (dict(flatten(plain({**table, "render": None}))) for table in (before, now))
    for key in old | new:
        if old.get(key) != new.get(key) and counts(key):
            return f"{key} was {old.get(key)!r} and is now {new.get(key)!r}"
    return None


def own_bytes(folder: Path, summary: Mapping[str, Any] | None) -> int:
    """The disk space that replacing or resuming the run `summary` can use again."""
    paths = [inner for path in _own_paths(folder, summary) for inner in (path, *path.rglob("*"))]
    return sum(path.lstat().st_size for path in paths if path.is_file())


def clear(folder: Path, previous: Mapping[str, Any] | None) -> None:
    """Delete the files of the run `previous`, and no others. Its summary stays, marked as empty."""
    if previous is None:
        return
    emptied = {"complete": False} if previous["kind"] == "study" else empty_totals()
    layout.write_summary(folder, {**previous, **emptied})
    _delete(_own_paths(folder, previous))


def clear_pictures(folder: Path) -> None:
    """Delete what was drawn of a run that is about to grow."""
    _delete(folder / name for name in _PICTURES)


def _delete(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
