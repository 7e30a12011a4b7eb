"""TOML files as people save them: in any encoding, with any line end, and keys in any letter case."""

from __future__ import annotations

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from swarmcert.core.errors import InputError
from swarmcert.core.files import check_version
from swarmcert.core.settings import Settings
from swarmcert.core.text import has_stray_bytes, legible, open_text, printable, tidy
from swarmcert.games import Game
from swarmcert.games.obstacles import Obstacle, Obstacles
from swarmcert.games.pursuit import GAME_VERSION

MAX_CHARACTERS = 16_000_000
_AS_UTF8 = "save the file as UTF-8"
_PASTED = str.maketrans("\xa0\u202f\u3000“”‘’−", "   \"\"''-")


class Scenery(Settings):
    obstacles: Obstacles = ()


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # What a web page or a word processor does to text is undone only where the file fails as it is.
        text = re.sub(r"(?m)^```\w*[ \t]*$", "", text.translate(_PASTED))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[-1] if found is None else text.split("\n")[int(found[1]) - 1]
        remedy = "write each setting once, as key = value, with text in quotes"
        if has_stray_bytes(line):
            remedy = f"that line is in another encoding, so {_AS_UTF8}"
        elif re.search(r"=\s*-?\d+,\d", line):
            remedy = (
                "write numbers with a decimal point and no thousands separator, and a range as [low, high]"
            )
        elif re.search(r"=\s*(?!true|false)(?i:true|false)\b", line):
            remedy = "write true and false in lower case"
        raise InputError(f"{path} is not valid TOML: {error}: {printable(line[:80])!r}; {remedy}") from None


def _normalise(entry: Any, path: Path, key: str) -> Any:
    if isinstance(entry, str):
        return tidy(legible(entry, f"{path}: {key}", _AS_UTF8))
    if isinstance(entry, list):
        return [_normalise(item, path, key) for item in entry]
    if not isinstance(entry, dict):
        return entry
    table = {}
    for written, item in entry.items():
        name = re.sub(r"[-\s]+", "_", written.strip().lower())
        dotted = f"{key}.{name}" if key else name
        if name in table:
            raise InputError(f"{path}: {dotted} is given twice, in different spellings; keep one")
        table[name] = _normalise(item, path, dotted)
    return table


def read_table(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The contents of a TOML file, with every key in lower case and underscores."""
    path = Path(path)
    with open_text(path) as stream:
        text = stream.read(MAX_CHARACTERS + 1)
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path} is over {MAX_CHARACTERS:,} characters long; give a TOML file of settings")
    table: dict[str, Any] = _normalise(_parse(text, path), path, "")
    if not table:
        raise InputError(f"{path} holds no settings; check that it was saved")
    return table


def read_game_file(path: str | os.PathLike[str]) -> tuple[Game, tuple[Obstacle, ...]]:
    """The game in a TOML file, and its `[[obstacles]]`."""
    table = read_table(path)
    check_version(table.pop("format_version", 1), GAME_VERSION, path)
    scenery = Scenery.from_table({"obstacles": table.pop("obstacles", ())}, str(path))
    return Game.from_table(table, str(path)), scenery.obstacles
