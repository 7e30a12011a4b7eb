"""Numba's `njit`, with a cache that a read-only install survives and that notices a changed callee.

A host program's own Numba functions are cached as they would be without swarmcert.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.extending import is_jitted

from swarmcert.core.files import cache_folder


def njit(function: Callable[..., Any] | None = None, *, cache: bool = False, **options: Any) -> Any:
    if function is None:
        return partial(njit, cache=cache, **options)
    if cache:
        # Numba names its files after the function, and looks for changes in the function's own file alone.
        function.__qualname__ += f"_{_digest_of_callees(function.__module__)}"
    # The wrapper for passing a kernel as a C pointer is never used, and is slow to compile.
    kernel = numba.njit(**{"no_cfunc_wrapper": True, **options})(function)
    if cache and is_jitted(kernel):
        _keep_on_disk(kernel)
    return kernel


def step(*flags: str, inline: bool = True) -> Any:
    """For a function that only kernels call, and that allocates nothing. `flags` are LLVM's for fast math.

    It compiles in about half the time of a kernel, but Python cannot call it.
    """
    return njit(
        no_cpython_wrapper=True, _nrt=False, forceinline=inline, error_model="numpy", fastmath=set(flags)
    )


def _keep_on_disk(kernel: Any) -> None:
    """Where Numba would; failing that, in swarmcert's cache; failing that, each process compiles it."""
    try:
        kernel.enable_caching()
    except RuntimeError:
        chosen, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder() / "kernels")
        try:
            with suppress(RuntimeError):
                kernel.enable_caching()
        finally:
            numba.config.CACHE_DIR = chosen


def _home_of(entry: object) -> str:
    if inspect.ismodule(entry):
        # What a package holds depends on what has been loaded so far.
        return "" if "__path__" in vars(entry) else entry.__name__
    return (entry.__module__ or "") if inspect.isfunction(entry) or is_jitted(entry) else ""


@cache
def _digest_of_callees(module: str) -> str:
    """Of the source of every other module of its package whose functions `module` can reach."""
    package, found = module.partition(".")[0], [module]
    for name in found:
        for entry in list(getattr(sys.modules.get(name), "__dict__", {}).values()):
            home = _home_of(entry)
            if home.startswith(f"{package}.") and home not in (*found, __name__):
                found.append(home)
    digest = hashlib.sha256()
    for name in sorted(found[1:]):
        with suppress(OSError, AttributeError, KeyError):
            digest.update(Path(str(sys.modules[name].__file__)).read_bytes())
    return digest.hexdigest()[:8]
