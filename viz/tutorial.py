"""Follow docs/tutorial.md in an empty folder, and remake its pictures: `python viz/tutorial.py`."""

import contextlib
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

import swarmcert as sc

DOCS = Path(__file__).parents[1] / "docs"
PICTURES = {"murmuration": "murmuration", "first": "scenario", "drive": "recording"}


def swarmcert(command: str) -> None:
    subprocess.run([sys.executable, "-m", *shlex.split(command)], check=True)


def follow(page: str) -> None:
    """Save the page's files, and run its Python and its swarmcert commands, in order."""
    names: dict[str, object] = {}
    for language, name, body in re.findall(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', page, re.M | re.S):
        if name:
            Path(name).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(body, names)
        else:
            for command in re.findall(r"^swarmcert .*", body, re.M):
                swarmcert(command)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        follow((DOCS / "tutorial.md").read_text(encoding="utf-8"))
        counts = sc.open_run("outputs/murmuration").measures.groupby("time")[["unsafe", "undetermined"]].sum()
        every_colour = counts.min(axis=1).idxmax()
        swarmcert(f"swarmcert render outputs/murmuration --no-animation --still {every_colour}")
        snapshot = sc.render.figure(sc.open_run("outputs/sheep"), "snapshot", time=2.5)
        snapshot.savefig(DOCS / "images" / "tutorial-snapshot.png", dpi=130)
        for run, name in PICTURES.items():
            (still,) = Path("outputs", run).glob("still-*.png")
            picture = Image.open(still).convert("RGB").resize((960, 540), Image.Resampling.LANCZOS)
            small = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE)
            small.save(DOCS / "images" / f"tutorial-{name}.png", optimize=True)
