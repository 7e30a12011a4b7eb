"""From what a user names to a `Plan`, and from a repair's files back to the same layout."""

from __future__ import annotations

import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from swarmcert.core.errors import InputError
from swarmcert.core.files import replacing
from swarmcert.core.wording import in_bytes, option
from swarmcert.plans.crazyswarm import holds_polynomials, read_polynomials
from swarmcert.plans.curves import Plan
from swarmcert.plans.samples import PLAIN_TABLE, read_samples
from swarmcert.plans.skybrush import read_show
from swarmcert.tracks import TrackOptions
from swarmcert.tracks.registry import track_suffixes

MOST_UNPACKED_BYTES = 4_000_000_000
MOST_FILES = 200_000
_ARCHIVES = (".skyc", ".zip")
_FOR_RECORDINGS = ("pursuer", "time_step", "max_gap", "max_speed", "min_speed", "smoothing", "skip_bad_rows")


class Source(NamedTuple):
    given: Any
    paths: list[Path]
    """Those that were given; none for data in memory."""
    root: str
    files: dict[str, Path]
    """By their names within `root`, or within the archive."""
    archive: Path | None

    def read(self, options: TrackOptions) -> Plan:
        shown = {name: path for name, path in self.files.items() if not path.name.startswith(".")}
        tables = {name: path for name, path in shown.items() if path.suffix.lower() == ".csv"}
        tracks = [path for path in shown.values() if path.suffix.lower() in track_suffixes()]
        shows = [name for name in shown if name.lower().endswith(".json") and not tracks]
        shows = [name for name in shown if Path(name).name == "show.json"] or shows
        if len(shows) > 1:
            raise InputError(f"{shows[0]} and {shows[1]} may each be a show; give one of them")
        curved = bool(shows) or any(map(holds_polynomials, tables.values()))
        for name in options.model_dump(exclude_defaults=True):
            if curved or name in _FOR_RECORDINGS:
                raise InputError(f"{option(name)} does not apply to this plan; leave it out")
        if curved:
            return read_show(self.files, shows[0]) if shows else read_polynomials(tables)
        if self.archive and not tracks:
            raise InputError(f"{self.archive} holds neither a show.json nor a table; export it again")
        return read_samples(tracks if self.archive else self.given, shown, options)

    def write(self, changed: Mapping[str, bytes], folder: Path, *, overwrite: bool = False) -> list[Path]:
        """Copy the plan to `folder`, but for the `changed` files."""
        plain = PLAIN_TABLE in changed and PLAIN_TABLE not in self.files
        contents: dict[str, Any] = dict(changed) if plain else {**self.files, **changed}
        targets = self.targets([self.archive.name] if self.archive else list(contents), folder, overwrite)
        for target in targets:
            target.parent.mkdir(parents=True, exist_ok=True)
            with replacing(target) as file:
                if self.archive:
                    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                        for name, content in contents.items():
                            archive.writestr(name, _bytes(content))
                else:
                    file.write(_bytes(contents[target.relative_to(folder).as_posix()]))
        return targets

    def targets(self, names: list[str], folder: Path, overwrite: bool) -> list[Path]:
        """Where files of these names would go, unless that would replace what it must not."""
        inputs, targets = (
            {path.resolve() for path in (*self.paths, *self.files.values())},
            [folder / name for name in names],
        )
        for target in targets:
            if inputs & {target.resolve(), *target.resolve().parents}:
                raise InputError(
                    f"{target} would be in the plan itself, which is never changed; choose another folder"
                )
            if os.path.lexists(target) and not overwrite:
                raise InputError(
                    f"{target} exists; add {option('overwrite', True)}, or choose another folder"
                )
        return targets


def _bytes(content: Path | bytes) -> bytes:
    return content.read_bytes() if isinstance(content, Path) else content


def _unpack(path: Path, folder: Path) -> dict[str, Path]:
    """Each member goes to a numbered folder, so no name in the archive can lead anywhere else."""
    files: dict[str, Path] = {}
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            # No more is ever unpacked than a member declares.
            if (size := sum(member.file_size for member in members)) > MOST_UNPACKED_BYTES or members[
                MOST_FILES:
            ]:
                raise InputError(
                    f"{path} unpacks to {in_bytes(size)} in {len(members):,} files; the limits are "
                    f"{in_bytes(MOST_UNPACKED_BYTES)} and {MOST_FILES:,}, so split it by time"
                )
            for number, member in enumerate(members):
                if member.filename in files:
                    raise InputError(f"{path} holds two files called {member.filename}; rename one")
                files[member.filename] = Path(archive.extract(member, folder / str(number)))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
        raise InputError(f"{path} is not a whole zip archive ({error}); export or copy it again") from error
    return files


@contextmanager
def opened(given: Any) -> Iterator[Source]:
    """An archive is unpacked in a temporary folder, which lasts as long as the `with` block."""
    several = given if isinstance(given, list | tuple) else [given]
    paths = [
        Path(os.path.abspath(os.path.expanduser(one)))
        for one in several
        if isinstance(one, str | os.PathLike)
    ]
    found: list[Path] = []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist; check the path")
        found += islice(path.rglob("*"), MOST_FILES + 1) if path.is_dir() else [path]
    if found[MOST_FILES:]:
        raise InputError(f"{paths[0]} holds over {MOST_FILES:,} files; give the folder of one plan")
    root = os.path.commonpath([path if path.is_dir() else path.parent for path in paths] or ["."])
    files = {path.relative_to(root).as_posix(): path for path in found if not path.is_dir()}
    archives = [path for path in files.values() if path.suffix.lower() in _ARCHIVES]
    if archives and sum(not path.name.startswith(".") for path in files.values()) > 1:
        raise InputError(f"{archives[0]} is a plan of its own; give it alone, or only the other files")
    with tempfile.TemporaryDirectory(prefix="swarmcert-") as folder:
        yield Source(
            given,
            paths,
            root,
            _unpack(archives[0], Path(folder)) if archives else files,
            next(iter(archives), None),
        )
