import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import swarmcert as sc
from swarmcert.cli import main

DATA = Path(__file__).parent / "data"


@pytest.fixture(scope="session")
def chase():
    """A scenario file whose one small game every test here shares."""
    return DATA / "chase-v1.toml"


@pytest.fixture(scope="session")
def game(chase):
    return sc.load_scenario(chase).roster().games[0][0]


@pytest.fixture(scope="session")
def tracks(tmp_path_factory):
    """Six sheep and a dog that overtakes them, at map coordinates. The dog's tag drops out for a while."""
    time = np.arange(60) / 10
    tables = [
        pd.DataFrame(
            {"time": time, "id": f"s{k}", "x": 5e5 + time + k % 3, "y": 5e6 + k // 3 + np.sin(time) / 5}
        )
        for k in range(6)
    ]
    dog = pd.DataFrame({"time": time, "id": "dog", "x": 5e5 - 4 + 2 * time, "y": 5e6 + 0.2})
    path = tmp_path_factory.mktemp("tracks") / "drive.csv"
    pd.concat([*tables, dog[(time < 1) | (time > 3)]]).to_csv(path, index=False)
    return path


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder; gives its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, "".join(capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def contents():
    """Every byte of a folder, less what tells only of the process: its timings and its use of the cache."""

    def read(folder):
        paths = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
        files = {str(path.relative_to(folder)): path.read_bytes() for path in paths}
        return files | {"summary.json": json.loads(files["summary.json"]) | {"timings": None, "games": None}}

    return read
