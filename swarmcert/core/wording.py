"""The phrases that messages share."""

import json
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any

from swarmcert.core.text import printable


def _as_keyword(name: str, value: Any) -> str:
    plain = isinstance(value, str | dict)
    return f"{name}={json.dumps(value, ensure_ascii=False) if plain else '' if value is None else value}"


spelling: ContextVar[Callable[[str, Any], str]] = ContextVar("spelling", default=_as_keyword)
"""How the caller writes an option. The command line sets it to write flags."""


def option(name: str, value: Any = None, /, **pairs: str) -> str:
    """An option as the caller would write it: `option("columns", z="none")` is `columns={"z": "none"}`."""
    return spelling.get()(name, pairs or value)


def quoted(text: str) -> str:
    return f"'{printable(text[:60])}{'...' if len(text) > 60 else ''}'"


def listed(names: Iterable[str], most: int = 12) -> str:
    """Names for a message, cut short."""
    names = list(names)
    shown = ", ".join(printable(name[:60]) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 'es' if thing.endswith('x') else 's'}"


def by(lengths: Any) -> str:
    """One length, or two: across by up and down."""
    axes = lengths if isinstance(lengths, list | tuple) else [lengths]
    return " by ".join(f"{length:.4g}" for length in dict.fromkeys(axes))


def percent(share: float) -> str:
    """Never rounded to all or nothing: 100% SAFE must mean every agent."""
    if share in (0, 1):
        return f"{share:.0%}"
    return "<0.01%" if share < 1e-4 else ">99.99%" if share > 0.9999 else f"{share:.2%}"


def in_bytes(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"
