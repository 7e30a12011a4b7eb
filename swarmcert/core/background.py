"""Compiling kernels in another process, which leaves them in Numba's cache. A thread would hold the GIL."""

import atexit
import gc
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

_compilers: dict[str, subprocess.Popen[bytes]] = {}


def spare_the_collector() -> None:
    """For a process of our own. Compiling makes millions of objects, and sweeping them is a tenth of it."""
    gc.set_threshold(100_000, 20, 20)


def never_compiled(kernel: Any) -> bool:
    """Whether it has a cache on disk, and is not in it."""
    folder = getattr(getattr(kernel, "stats", None), "cache_path", None)
    return folder is not None and not any(Path(folder).glob(f"*{kernel.py_func.__qualname__}*"))


def compile_beside(module: str) -> None:
    """Run `module` once, if there is a core for it. Should it fail, kernels are compiled on first use."""
    if module in _compilers or (os.cpu_count() or 1) < 2 or hasattr(sys, "frozen"):
        return
    environment, quiet = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, subprocess.DEVNULL
    with suppress(OSError):
        command = [sys.executable, "-P", "-m", module]
        _compilers[module] = subprocess.Popen(
            command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet
        )
        atexit.register(_compilers[module].wait)
        atexit.register(_compilers[module].kill)


def await_compiler(module: str) -> None:
    if module in _compilers:
        _compilers[module].wait()
