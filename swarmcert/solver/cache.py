"""Where solved games and compiled code are kept between runs."""

from __future__ import annotations

import hashlib
import json
import os
import sys
import time
import warnings
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Protocol, TypeVar

from filelock import FileLock

from swarmcert.core.errors import InputError
from swarmcert.core.files import cache_folder

_GIGABYTES = 2.0
_COMPILED_SHARE = 0.125
_KEPT_IN_MEMORY = 8
_ABANDONED_AFTER = 86_400
"""Seconds, for the lock or the draft of an entry that never came."""
_in_memory: dict[Path, Any] = {}


class Saved(Protocol):
    def save(self, path: Path) -> None: ...


Entry = TypeVar("Entry", bound=Saved)


@cache
def numerics() -> str:
    """A digest of all the source that a solve runs, so that no edit or upgrade serves old results."""
    root, digest = Path(__file__).parents[1], hashlib.sha256(version("jax").encode())
    packages = (f"{name}/**/*" for name in ("solver", "proofs", "games", "vehicles"))
    for part in (*packages, "core/geometry", "core/trigonometry", "__init__"):
        for path in sorted(root.glob(f"{part}.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _most_bytes() -> float:
    given = os.environ.get("SWARMCERT_CACHE_GB") or _GIGABYTES
    with suppress(ValueError):
        if float(given) >= 0:
            return float(given) * 1e9
    raise InputError(f"SWARMCERT_CACHE_GB is {given!r}; give a number of gigabytes, 0 or more")


def _trim(folder: Path, pattern: str, most: float) -> None:
    """Remove the entries used longest ago. Other processes may be doing the same."""
    entries = []
    for path in folder.glob(pattern):
        with suppress(OSError):
            entries.append((path.stat().st_mtime, path.stat().st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        if size <= most:
            most -= size
        else:
            with suppress(OSError):
                path.unlink()
    for path in (*folder.glob("*.lock"), *folder.glob(".*.part")):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _ABANDONED_AFTER:
                path.unlink()


def cached(
    key: object, load: Callable[[Path], Entry], make: Callable[[], Entry], *, remember: bool = True
) -> tuple[Entry, bool]:
    """The entry for `key`, from memory, from disk or from `make`, and whether it was found.

    Processes that want the same entry take turns, so it is made once. A cache that cannot be
    written costs only time. `remember` keeps the entry in memory too.
    """
    digest = hashlib.sha256(json.dumps([numerics(), key], sort_keys=True).encode()).hexdigest()[:32]
    path, most = cache_folder() / "values" / f"{digest}.npz", (1 - _COMPILED_SHARE) * _most_bytes()
    if (entry := _in_memory.pop(path, None)) is not None:
        _in_memory[path] = entry
        return entry, True
    with ExitStack() as turn:
        with suppress(OSError, NotImplementedError):
            path.parent.mkdir(parents=True, exist_ok=True)
            turn.enter_context(FileLock(path.with_suffix(".lock"), fallback_to_soft=False))
        try:
            entry, found = load(path), True
            with suppress(OSError):
                path.touch()
        except InputError:
            entry, found = make(), False
            try:
                entry.save(path)
                _trim(path.parent, "*.npz", most)
            except InputError as error:
                warnings.warn(f"not cached: {error} with SWARMCERT_CACHE", stacklevel=3)
    if remember:
        _in_memory[path] = entry
    for oldest in list(_in_memory)[:-_KEPT_IN_MEMORY]:
        _in_memory.pop(oldest, None)
    return entry, found


def _is_whole(data: bytes) -> bool:
    """JAX compresses with zlib, or with Zstandard where Python has it."""
    try:
        if not data.startswith(b"\x28\xb5\x2f\xfd"):
            return bool(zlib.decompress(data))
        name = "compression.zstd" if sys.version_info >= (3, 14) else "zstandard"
        return bool(__import__(name, fromlist=["decompress"]).decompress(data))
    except Exception:  # Each library has its own.
        return False


def _drop_torn(folder: Path) -> None:
    """JAX writes in place and never replaces an entry, so a torn one would make it warn for ever."""
    stamp, now = folder / "checked", time.time()
    since = stamp.stat().st_mtime if stamp.exists() else 0.0
    for path in folder.glob("*-cache"):
        with suppress(OSError):
            if path.stat().st_mtime >= since and not _is_whole(path.read_bytes()):
                path.unlink()
    stamp.touch()
    os.utime(stamp, (now - 2, now - 2))


def keep_compiled_code() -> None:
    """Have JAX reuse compiled code from disk, unless a place has been chosen for it already.

    This changes JAX's global settings, so only a process that is ours calls it: the command, and workers.
    Whoever can write compiled code can run it as this user, so the folder must be this user's alone.
    """
    jax = sys.modules.get("jax")
    if os.environ.get("JAX_COMPILATION_CACHE_DIR") or (jax and jax.config.jax_compilation_cache_dir):
        return
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = cache_folder() / f"compiled-{user or 0}"
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        found = folder.lstat()
        if user is not None and (found.st_uid != user or found.st_mode & 0o022 or not found.st_mode & 0o200):
            return
        _drop_torn(folder)
        _trim(folder, "*-cache", _COMPILED_SHARE * _most_bytes())
    except OSError:
        return
    # Through the environment, so that a run whose games are all cached never imports JAX.
    for name, setting in (
        ("compilation_cache_dir", str(folder)),
        ("persistent_cache_min_compile_time_secs", 0),
    ):
        if jax:
            jax.config.update(f"jax_{name}", setting)
        else:
            os.environ[f"JAX_{name.upper()}"] = str(setting)
