"""Names that have moved, served at their released paths. New code imports them from where they are."""

import importlib
import inspect
from collections.abc import Callable
from functools import wraps
from operator import attrgetter
from pathlib import Path
from typing import Any

import lazy_loader

_TRACKS = ("Inspection", "Recording", "TrackOptions", "inspect_recording", "read_tracks")
_MOVED = {
    "games": dict.fromkeys(("Controls", "Vehicle"), "vehicles"),
    "io": {"Run": "runs", "open_run": "runs", "Scenario": "config", "load_scenario": "config", "tracks": ""},
    "io.tracks": {**dict.fromkeys(_TRACKS, "tracks"), "track_flags": "cli.track_flags"},
    "simulation": dict.fromkeys(("flock_measures", "interaction_groups"), "measures"),
}


def forward(owner: type, former_base: type, attribute: str) -> None:
    """Give `owner` the members that it once inherited, each answered by the object in its `attribute`."""

    def method(name: str) -> Any:
        @wraps(getattr(former_base, name))
        def call(self: Any, *given: Any, **named: Any) -> Any:
            return getattr(getattr(self, attribute), name)(*given, **named)

        return call

    for name in set(dir(former_base)) - set(dir(owner)):
        if not name.startswith("_"):
            found = inspect.getattr_static(former_base, name)
            if isinstance(found, property):
                found = property(attrgetter(f"{attribute}.{name}"))
            setattr(owner, name, method(name) if inspect.isfunction(found) else found)


def attach(package: str, file: str) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """`__getattr__`, `__dir__` and `__all__`: the names in the package's stub, and those that it once had."""
    moved, stub = _MOVED[package.removeprefix("swarmcert.")], Path(file).with_suffix(".pyi")
    find, _, names = lazy_loader.attach_stub(package, file) if stub.exists() else lazy_loader.attach(package)
    names = sorted([*names, *moved])

    def get(name: str) -> Any:
        if name not in moved:
            return find(name)
        if not moved[name]:
            return importlib.import_module(f"{package}.{name}")
        return getattr(importlib.import_module(f"swarmcert.{moved[name]}"), name)

    return get, names.copy, names
