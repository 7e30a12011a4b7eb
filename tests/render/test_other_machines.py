"""Read-only installs, missing programs, and what Windows does differently, acted out on this machine."""

import errno
import importlib
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from swarmcert.core import compiling, files
from swarmcert.core.errors import InputError
from swarmcert.render import RenderSettings, preparing, render_run
from swarmcert.render.raster import kernels, video
from swarmcert.render.raster.birds import splat_birds

KERNEL = """from swarmcert.core.compiling import kernel
{imports}
@kernel
def {name}():
    return {body}
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Installs a package of two kernels afresh, and gives the one that calls the other."""
    package = tmp_path / "site" / "guest"
    package.mkdir(parents=True)
    (package / "outer.py").write_text(
        KERNEL.format(
            imports="from .inner import one\nfrom .sizes import FACTOR", name="two", body="FACTOR * one()"
        )
    )
    monkeypatch.syspath_prepend(package.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def loaded(one=1, factor=2):
        (package / "sizes.py").write_text(f"FACTOR = {factor}")
        (package / "inner.py").write_text(KERNEL.format(imports="", name="one", body=one))
        compiling._digest_of_imports.cache_clear()
        compiling._imports_of.cache_clear()
        kernel = importlib.import_module("guest.outer").two
        answer = kernel()
        for name in ("guest", "guest.outer", "guest.inner", "guest.sizes"):
            del sys.modules[name]
        return answer, sum(kernel.stats.cache_hits.values())

    return loaded


def test_a_kernel_is_compiled_again_when_a_function_or_a_constant_that_it_uses_has_changed(load):
    assert [load(), load(), load(one=5), load(one=5, factor=3)] == [(2, 0), (2, 1), (10, 0), (15, 0)]


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_torn_cache_is_compiled_again_and_mended(load, tmp_path, suffix, kept):
    load()
    torn = list(tmp_path.rglob(f"*.{suffix}"))
    for file in torn:
        os.truncate(file, int(kept * file.stat().st_size))
    assert torn and [load(), load()] == [(2, 0), (2, 1)]


def test_a_full_disk_costs_only_the_cache(load, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    assert [load(), load()] == [(2, 0), (2, 0)]


@pytest.mark.skipif(sys.platform != "linux", reason="it moves Linux's cache folder")
@pytest.mark.parametrize(("cache", "hits"), [("cache", 1), ("file/cache", 0)])
def test_a_read_only_install_with_no_home_compiles(load, tmp_path, monkeypatch, cache, hits):
    # A file where a folder should be stops even the superuser.
    (tmp_path / "file").touch()
    (tmp_path / "site" / "guest" / "__pycache__").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    monkeypatch.setenv("SWARMCERT_CACHE", str(tmp_path / cache))
    assert [load(), load()] == [(2, 0), (2, hits)]
    assert numba.config.CACHE_DIR == ""


def test_with_no_home_the_cache_is_a_private_folder(monkeypatch):
    for name in ("SWARMCERT_CACHE", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os.path, "expanduser", lambda path: path)
    folder = files.cache_folder()
    assert folder.is_absolute() and folder == files.cache_folder()
    assert folder.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("refusals", [3, 10**9])
def test_on_windows_a_file_is_replaced_once_its_reader_lets_go(tmp_path, monkeypatch, refusals):
    tries, really_replace = iter(range(10**9)), os.replace

    def replace(source, target):
        if next(tries) < refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        really_replace(source, target)

    path = tmp_path / "summary.json"
    path.write_text("old")
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        patch.setattr(sys, "platform", "win32")
        patch.setattr(files, "SECONDS_TO_OUTWAIT_A_READER", 5 if refusals == 3 else 0.05)
        if refusals == 3:
            files.write_json(path, {})
        else:
            with pytest.raises(PermissionError, match="open in another program"):
                files.write_json(path, {})
    assert (path.read_text().strip(), os.listdir(tmp_path)) == ("{}" if refusals == 3 else "old", [path.name])


def test_a_pipe_closed_as_on_windows_gives_ffmpeg_s_own_complaint(tmp_path, monkeypatch):
    class WindowsPipe:
        def __init__(self, pipe):
            self.write, self.close = (self.translated(call) for call in (pipe.write, pipe.close))

        @staticmethod
        def translated(call):
            def calling(*data):
                try:
                    call(*data)
                except BrokenPipeError:
                    raise OSError(errno.EINVAL, "Invalid argument") from None

            return calling

    class Popen(subprocess.Popen):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            self.stdin = self.stdin and WindowsPipe(self.stdin)

    monkeypatch.setattr(subprocess, "Popen", Popen)
    with (
        pytest.raises(OSError, match="divisible by 2"),
        video.mp4_writer(tmp_path / "a.mp4", (333, 333), 20) as write,
    ):
        while True:
            write(np.zeros((333, 333, 3), np.uint8))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("program", "words"), [("absent", "does not run"), (sys.executable, "lacks libx264")]
)
def test_without_ffmpeg_a_video_is_refused_and_a_still_is_drawn(
    make_run, tmp_path, monkeypatch, program, words
):
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(tmp_path / program))
    run, settings = make_run([0.0], np.zeros((1, 1, 3))), RenderSettings(size=(320, 180))
    with pytest.raises(InputError, match=f"needs ffmpeg.*{words}"):
        render_run(run, settings)
    assert [path.name for path in render_run(run, settings, stills=[0], animation=False)] == ["still-0.png"]


def test_compiling_ahead_covers_what_a_film_needs(make_run, picture):
    """Each kernel is used with one signature, so any other would be compiled while the user waits."""
    preparing.compile_kernels()
    names = ("stencil", "stroke", "fill", "stamp", "shade", "splat_plan", "rows_on")
    crowd = np.random.default_rng(0).normal(0, 10, (1, 7000, 3))
    picture(make_run([0.0], crowd, np.ones((1, 1, 3)), outline=[(0, 0), (1, 2), (3, 0), (0, 0)]), 0.0)
    used = [splat_birds, *(getattr(kernels, name) for name in names)]
    assert [len(kernel.signatures) for kernel in used] == [1] * len(used)
