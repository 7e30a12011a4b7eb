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

MOST_UNPACKED_BYTES, MOST_FILES = 4_000_000_000, 200_000
_FOR_RECORDINGS = ("pursuer", "time_step", "max_gap", "max_speed", "min_speed", "smoothing", "skip_bad_rows")


class Source(NamedTuple):
    given: Any
    options: TrackOptions
    paths: dict[str, Path]
    """Those that were given, by their names within the folder that they share. Data in memory has none."""
    files: dict[str, Any]
    """Paths, by their names within that folder or the archive."""
    archive: str | None = None

    def read(self) -> Plan:
        shown = {name: path for name, path in self.files.items() if not path.name.startswith(".")}
        tracks = [path for path in shown.values() if path.suffix.lower() in track_suffixes()]
        shows = [name for name, path in shown.items() if path.name == "show.json"]
        shows = shows or [name for name in shown if name.lower().endswith(".json") and not tracks]
        tables = {name: path for name, path in shown.items() if path.suffix.lower() == ".csv"}
        if len(shows) > 1 or (self.archive and not (shows or tracks)):
            raise InputError(f"{self.given} holds {len(shows)} shows and no table; give one plan")
        curved = bool(shows) or any(map(holds_polynomials, tables.values()))
        for name in self.options.model_dump(exclude_defaults=True):
            if curved or name in _FOR_RECORDINGS:
                raise InputError(f"{option(name)} does not apply to this plan; leave it out")
        if curved:
            return read_show(self.files, shows[0]) if shows else read_polynomials(tables)
        return read_samples(tracks if self.archive else self.given, shown, self.options)

    def write(self, changed: Mapping[str, bytes], folder: Path, overwrite: bool) -> tuple[Any, TrackOptions]:
        """Copy the plan to `folder`, but for the `changed` files. Returns how to read the copy."""
        plain = PLAIN_TABLE in changed
        contents = changed if plain else {**self.files, **changed}
        names, inputs = [self.archive] if self.archive else list(contents), {*self.paths.values()}
        for target in (folder / name for name in names):
            if inputs & {target.resolve(), *target.resolve().parents}:
                raise InputError(
                    f"{target} is within the plan, which is never changed; choose another folder"
                )
            if os.path.lexists(target) and not overwrite:
                raise InputError(
                    f"{target} exists; add {option('overwrite', True)}, or choose another folder"
                )
        for name in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with replacing(folder / name) as file:
                if not self.archive:
                    file.write(_bytes(contents[name]))
                    continue
                with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                    for member, content in contents.items():
                        archive.writestr(member, _bytes(content))
        copies = [
            folder / name for name in (self.paths if self.paths and not (plain or self.archive) else names)
        ]
        return copies, TrackOptions() if plain else self.options


def _bytes(content: Any) -> bytes:
    return content if isinstance(content, bytes) else content.read_bytes()


def _members(archive: zipfile.ZipFile, folder: str) -> dict[str, Any]:
    """A show is read where it is. Tables are unpacked, and `extract` keeps them within `folder`."""
    members = [member for member in archive.infolist() if not member.is_dir()]
    names, size = [member.filename for member in members], sum(member.file_size for member in members)
    # No more is ever unpacked than a member declares.
    if size > MOST_UNPACKED_BYTES or len(names) > MOST_FILES:
        raise InputError(
            f"{archive.filename} unpacks to {in_bytes(size)} in {len(names):,} files; the limits are "
            f"{in_bytes(MOST_UNPACKED_BYTES)} and {MOST_FILES:,}, so split it by time"
        )
    show = "show.json" in names
    files = {
        name: zipfile.Path(archive, name) if show else Path(archive.extract(name, folder)) for name in names
    }
    if len({str(path).casefold() for path in files.values()}) < len(names):
        raise InputError(f"{archive.filename} holds two files of the same name; rename one")
    return files


def _files_in(path: Path) -> Iterator[Path]:
    if not path.exists():
        raise InputError(f"{path} does not exist; check the path")
    if not path.is_dir():
        yield path
    for entry in path.iterdir() if path.is_dir() else ():
        yield from () if entry.name.startswith(".") else _files_in(entry)


@contextmanager
def opened(given: Any, options: TrackOptions) -> Iterator[Source]:
    """What is unpacked of an archive lasts as long as the `with` block."""
    several = given if isinstance(given, list | tuple) else [given]
    paths = [
        Path(os.path.abspath(os.path.expanduser(one)))
        for one in several
        if isinstance(one, str | os.PathLike)
    ]
    found = [file for path in paths for file in islice(_files_in(path), MOST_FILES + 1)]
    archives = [path for path in found if path.suffix.lower() in (".skyc", ".zip")]
    if len(found) > (1 if archives else MOST_FILES):
        raise InputError(f"{paths[0]}: give one archive alone, or up to {MOST_FILES:,} other files")
    root = os.path.commonpath([path if path.is_dir() else path.parent for path in paths] or [Path()])
    named = {path.relative_to(root).as_posix(): path.resolve() for path in paths}
    if not archives:
        yield Source(given, options, named, {path.relative_to(root).as_posix(): path for path in found})
        return
    try:
        with zipfile.ZipFile(archives[0]) as archive, tempfile.TemporaryDirectory() as folder:
            yield Source(given, options, named, _members(archive, folder), archives[0].name)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
        raise InputError(f"{archives[0]} is not a whole zip archive ({error}); copy it again") from error
