"""The decorators that compile a function with Numba, and the cache that keeps the machine code.

`kernel` is for a function that Python calls, and `step` for one that only compiled code calls. Both divide by
zero as NumPy does, with no exception. With `NUMBA_DISABLE_JIT=1` both leave the function as plain Python.

The cache can only save time: an entry that is stale, torn or unwritable is compiled again. A host program's
own Numba functions are cached as they would be without swarmcert.
"""

import hashlib
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import intrinsic, register_jitable

from swarmcert.core import geometry
from swarmcert.core.files import cache_folder

COMPILED = not numba.config.DISABLE_JIT

FINITE = ("nnan", "nsz")
"""Flags for code that never meets a NaN, whose minima and maxima then become single instructions."""
REORDERED = ("arcp", "contract", "nsz", "reassoc")
"""Flags that let sums and quotients be rearranged, which changes their last digits. NaN stays NaN."""
unsigned: Any = np.uint64 if COMPILED else int
"""For an index that is never negative. Numba then skips the test that wraps one round, which stops a loop
from being vectorised."""

register_jitable(geometry.wrap)
register_jitable(geometry.seen_from)


def kernel(
    function: Callable[..., Any] | None = None, *, flags: Iterable[str] = (), allocates: bool = True
) -> Any:
    """Compile a function for Python to call. It is cached on disk, and releases the interpreter's lock.

    `flags` are LLVM's for fast math. One that never `allocates` an array goes without counting references
    to the arrays that it is given, which can cost as much as its sums.
    """
    if function is None:
        return partial(kernel, flags=flags, allocates=allocates)
    if not COMPILED:
        return function
    # Numba names its files after the function, and looks for changes in the function's own file alone.
    function.__qualname__ += f"_{_digest_of_imports(function.__module__)}"
    compiled = _jit(function, flags, nogil=True, _nrt=allocates)
    _keep_on_disk(compiled)
    return compiled


def step(*flags: str, inline: bool = True) -> Any:
    """Compile a function that only compiled code calls, and that allocates nothing.

    With no wrapper for Python, it compiles in half the time of a kernel. `inline` copies it into each caller,
    which saves passing the many arrays of a large record, and takes longer to compile.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        if not COMPILED:
            return function
        compiled = _jit(function, flags, no_cpython_wrapper=True, _nrt=False, forceinline=inline)
        # Numba would compile it afresh for each whole number that a caller writes out as an argument.
        template = compiled.get_call_template
        compiled.get_call_template = lambda given, named: template(
            [*map(numba.types.unliteral, given)], named
        )
        return compiled

    return decorate


def instead_of(plain: Callable[..., Any]) -> Any:
    """For a function that writes LLVM instructions. `plain` does the same job with the compiler off."""
    return intrinsic if COMPILED else lambda _: plain


def _jit(function: Callable[..., Any], flags: Iterable[str], **options: Any) -> Any:
    # The wrapper for passing a function as a C pointer is never used, and is slow to compile.
    return numba.njit(no_cfunc_wrapper=True, error_model="numpy", fastmath=set(flags), **options)(function)


class _ForgivingCache(FunctionCache):
    """Unpickling a damaged entry can raise anything, so every failure counts as a miss."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, code)


def _keep_on_disk(compiled: Any) -> None:
    """Where Numba would; failing that, in swarmcert's cache; failing that, each process compiles it."""
    chosen = numba.config.CACHE_DIR
    try:
        compiled._cache = _ForgivingCache(compiled.py_func)
    except (RuntimeError, OSError):
        with suppress(RuntimeError, OSError):
            numba.config.CACHE_DIR = str(cache_folder() / "kernels")
            compiled._cache = _ForgivingCache(compiled.py_func)
    finally:
        numba.config.CACHE_DIR = chosen


_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _imports_of(file: Path, root: Path) -> tuple[bytes, list[Path]]:
    """A digest of one source file of the package in `root`, and the files that it imports from."""
    source = file.read_bytes()
    found: list[Path] = []
    for module, names in _IMPORT.findall(source.decode()):
        place = (file.parent if module.startswith(".") else root.parent).joinpath(*module.split("."))
        if place.is_relative_to(root):
            inside = [place / f"{name}.py" for name in re.findall(r"\w+", names) if name.islower()]
            found += filter(Path.is_file, [place.with_suffix(".py"), place / "__init__.pyi", *inside])
    return hashlib.sha256(source).digest(), found


@cache
def _digest_of_imports(module: str) -> str:
    """Of every file from which `module` can take a function or a constant, since both are compiled in."""
    digest = hashlib.sha256(repr(numba.config.BOUNDSCHECK).encode())
    with suppress(OSError, AttributeError, KeyError):
        files = [Path(str(sys.modules[module].__file__))]
        root = files[0].parents[module.count(".") - 1]
        for file in files:
            own, imported = _imports_of(file, root)
            digest.update(own)
            files += [each for each in dict.fromkeys(imported) if each not in files]
    return digest.hexdigest()[:8]
