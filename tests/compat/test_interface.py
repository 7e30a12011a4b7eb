"""Every name, argument and flag that was released. Each file has what one release added."""

import inspect
import json
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from swarmcert.cli.flags import app


@pytest.fixture(params=["released.json", "released-2.json"])
def released(request):
    return json.loads(Path(__file__).with_name(request.param).read_text(encoding="utf-8"))


def breaks(released, function):
    """The ways in which a call that fitted the released signature would not fit this one."""
    old = inspect.signature(eval(f"lambda {released[1:-1]}: None")).parameters
    new = inspect.signature(function).parameters
    for place, (name, was) in enumerate(old.items()):
        if was.kind in (was.VAR_KEYWORD, was.VAR_POSITIONAL):
            continue
        if name not in new:
            yield f"{name} is gone"
        elif was.default is not was.empty and new[name].default is was.empty:
            yield f"{name} lost its default"
        elif was.kind != was.KEYWORD_ONLY and (list(new).index(name), new[name].kind) != (place, was.kind):
            yield f"{name} moved"
    for name, now in new.items():
        if name not in old and now.default is now.empty and now.kind != now.VAR_KEYWORD:
            yield f"{name} is new and required"


def test_the_check_sees_each_kind_of_break():
    found = breaks("(a, b, c=..., *, d=...)", lambda b, a, c, e: None)
    assert list(found) == ["a moved", "b moved", "c lost its default", "d is gone", "e is new and required"]


def test_released_names_keep_their_paths_and_arguments(released):
    problems = {}
    for path, signature in released["names"].items():
        found = pkgutil.resolve_name(path)
        if signature and (broken := list(breaks(signature, found))):
            problems[path] = broken
    assert not problems


def test_released_flags_remain(released):
    commands = typer.main.get_command(app).commands
    for name, flags in released["flags"].items():
        offered = {flag for each in commands[name].params for flag in (*each.opts, *each.secondary_opts)}
        assert set(flags) <= offered, name


def test_packages_are_there_after_a_plain_import():
    program = (
        "import swarmcert as sc; sc.certification.SafetyFilter, sc.io.tracks.read_tracks,"
        "sc.render.render_run, sc.Frame, sc.Roster; from swarmcert.io.tracks import *; TrackOptions"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
