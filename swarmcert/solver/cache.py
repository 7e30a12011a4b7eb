"""Where solved games and compiled code are kept between runs."""

from __future__ import annotations

import os
from functools import cache
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    return Path(os.environ.get("SWARMCERT_CACHE") or platformdirs.user_cache_dir("swarmcert")).expanduser()


@cache
def keep_compiled_code() -> None:
    """Have JAX reuse compiled code from disk, unless the program has chosen a place itself."""
    import jax

    if jax.config.jax_compilation_cache_dir is None:
        jax.config.update("jax_compilation_cache_dir", str(cache_folder() / "compiled"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
