"""`set=`: changes to a settings table, made before it is checked.

A key is a dotted path. In a list of tables, such as the flocks, a step is a name, an index or `*`.
"""

from __future__ import annotations

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from swarmcert.core.errors import InputError
from swarmcert.core.wording import option

Overrides: TypeAlias = Mapping[str, Any] | Iterable[str] | str
"""Values by key, or texts of the form KEY=VALUE."""


def split_assignment(text: str, name: str) -> tuple[str, str]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"{option(name, text)}: write KEY=VALUE")
    return key, value


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that plain words need no quotes."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text)
        except ValueError:
            return text


def as_mapping(overrides: Overrides | None) -> dict[str, Any]:
    if overrides is None or isinstance(overrides, Mapping):
        return dict(overrides or {})
    texts = [overrides] if isinstance(overrides, str) else overrides
    return {key: parse_value(value) for key, value in (split_assignment(text, "set") for text in texts)}


def _slots(container: Any, step: str, key: str) -> list[Any]:
    """The keys or indices of `container` that one step of `key` selects."""
    if isinstance(container, dict):
        return [step.lower().replace("-", "_")]
    if not isinstance(container, list):
        raise InputError(
            f"{option('set', key)}: {container!r} is one value and has no {step!r}; set it as a whole"
        )
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in container]
    if step in names:
        return [names.index(step)]
    if step == "*" and container:
        return list(range(len(container)))
    if step.isdecimal() and int(step) < len(container):
        return [int(step)]
    if not container:
        raise InputError(f"{option('set', key)}: that list is empty; add an entry to it in the scenario file")
    choices = [*(repr(name) for name in names if name), f"an index from 0 to {len(container) - 1}"]
    raise InputError(
        f"{option('set', key)}: the list has no entry {step!r}; use {', '.join(choices)}, or * for all"
    )


def _assign(container: Any, steps: list[str], value: Any, key: str) -> None:
    for slot in _slots(container, steps[0], key):
        if len(steps) == 1:
            container[slot] = copy.deepcopy(value)
            continue
        if isinstance(container, dict) and container.get(slot) is None:
            container[slot] = [] if steps[1] == "*" else {}
        _assign(container[slot], steps[1:], value, key)


def apply_overrides(table: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    changed = copy.deepcopy(dict(table))
    for key, value in overrides.items():
        steps = re.sub(r"\[([^]]*)\]", r".\1", key).split(".")
        if not all(steps):
            raise InputError(
                f"{option('set', key)}: write the key as names joined by dots, such as flocks.0.count"
            )
        _assign(changed, steps, value, key)
    return changed


def dotted_keys(table: Any, prefix: str = "") -> tuple[str, ...]:
    """The key of every value in `table`. A list of anything but tables is one value."""
    if isinstance(table, list | tuple) and table and isinstance(table[0], Mapping):
        table = dict(enumerate(table))
    if not isinstance(table, Mapping):
        return (prefix.rstrip("."),)
    return tuple(key for step, inner in table.items() for key in dotted_keys(inner, f"{prefix}{step}."))
