"""The README and the docs agree with the product.

A page's Python blocks run in order, in one namespace and an empty folder. Any block with `title="NAME"` is
first saved there as the file NAME. A comment after a `print`, on its line or right below it, is what it must
print, in which `...` stands for anything.
"""

import ast
import doctest
import re
import shlex
import sys
from itertools import takewhile
from pathlib import Path
from types import ModuleType
from unittest.mock import patch

import pytest
from typer.testing import CliRunner

from swarmcert.cli.flags import app
from swarmcert.tracks import TrackOptions
from swarmcert.tracks.registry import known_formats

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.M | re.S)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if b"```python" in page.read_bytes()
]
TRACKS = (ROOT / "docs/tracks.md").read_text(encoding="utf-8")
RECORDINGS = re.findall(r"`swarmcert (inspect tracks/[^`]+)` \| ([^|]+) \|", TRACKS)


def promised_output(statement, lines):
    if not lines[statement.lineno - 1].startswith("print("):
        return ""
    rest = lines[statement.end_lineno - 1].encode()[statement.end_col_offset :].decode().strip()
    below = takewhile(lambda line: line.startswith("#"), lines[statement.end_lineno :])
    return " ".join(comment[1:] for comment in (rest, *below)).strip()


def run_examples(page, capsys, monkeypatch):
    text, module = page.read_text(encoding="utf-8"), ModuleType("example")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    blocks = list(BLOCK.finditer(text))
    assert sum(block[1] == "python" for block in blocks) == text.count("```python"), (
        "a block would be skipped"
    )
    for block in blocks:
        language, name, body = block.groups()
        if name:
            Path(name).write_text(body, encoding="utf-8")
        if language != "python":
            continue
        # Padded, so that a traceback gives the line of the page.
        source = "\n" * text.count("\n", 0, block.start(3)) + body
        for statement in ast.parse(source, page).body:
            exec(compile(ast.Module([statement], []), page, "exec"), vars(module))
            printed, promised = capsys.readouterr().out, promised_output(statement, source.split("\n"))
            flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            assert not promised or doctest.OutputChecker().check_output(promised, printed, flags), (
                f"{page.name}:{statement.lineno} prints {printed!r}, not {promised!r}"
            )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run_and_print_what_they_say(page, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with patch.dict(known_formats()):
        run_examples(page, capsys, monkeypatch)


@pytest.mark.parametrize("claim", ["  # 3", "\n# 3"])
def test_a_wrong_output_is_noticed(claim, tmp_path, capsys, monkeypatch):
    page = tmp_path / "page.md"
    page.write_text(f"```python\nx = 2\n```\n\n```python\nprint(x){claim}\n```\n")
    with pytest.raises(AssertionError, match=r"page.md:6 prints '2"):
        run_examples(page, capsys, monkeypatch)


def test_every_reading_option_is_listed():
    listed = set(re.findall(r"`--([a-z-]+)[ `]", TRACKS[TRACKS.index("## Options") :]))
    assert listed == {
        name.replace("_", "-").replace("columns", "column") for name in TrackOptions.model_fields
    }


def test_every_public_recording_has_a_command(shared_data):
    folders = {shlex.split(command)[1] for command, _ in RECORDINGS}
    assert folders == {f"tracks/{folder.name}" for folder in (shared_data / "tracks").iterdir()}


@pytest.mark.parametrize(("command", "counts"), RECORDINGS)
def test_commands_read_what_they_say(command, counts, shared_data, tmp_path, monkeypatch):
    monkeypatch.chdir(shared_data)
    done = CliRunner().invoke(app, [*shlex.split(command), "--out", str(tmp_path / "game.toml")])
    assert done.exit_code == 0
    assert all(count in " ".join(done.output.split()) for count in counts.split(", "))
