"""However a run stops, its folder opens with the finished frames, and resuming gives the unbroken result."""

import errno
import os
import random
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray

import swarmcert as sc
from swarmcert.pipeline import stream
from swarmcert.runs import arrays as run_arrays
from swarmcert.runs import layout
from swarmcert.runs import writer as run_writer
from swarmcert.runs.claim import locked

# Frequent checkpoints, and slow frames, so that a short run has many different moments to die at.
SLOW_COMMAND = """
import sys, time
from swarmcert.cli import main
from swarmcert.runs import writer as run_writer
from swarmcert.pipeline import stream
stream.SECONDS_PER_CHECKPOINT, run_writer.SECONDS_PER_BATCH = 0.1, 0.0
stream.AGENTS_WORTH_A_THREAD = 0
add = run_writer.RunWriter.add
run_writer.RunWriter.add = lambda *arguments: (add(*arguments), time.sleep(0.05))
main(sys.argv[1:])
"""


@pytest.fixture(params=["simulation", "recording"])
def start(request, chase, tracks, game):
    def simulate(out, **options):
        return sc.run(chase, out=out, set="flocks.herd.safety_filter=true", render=False, **options)

    def certify(out, **options):
        return sc.certify_tracks(
            tracks, game, out=out, pursuer="dog", set="solver.resolution=0.5", render=False, **options
        )

    return simulate if request.param == "simulation" else certify


@pytest.fixture
def small_steps(monkeypatch):
    monkeypatch.setattr(run_arrays, "_AGENT_FRAMES_PER_CHUNK", 100)
    monkeypatch.setattr(stream, "SECONDS_PER_CHECKPOINT", 0.02)
    monkeypatch.setattr(run_writer, "SECONDS_PER_BATCH", 0.005)


def assert_is_the_start_of(whole, folder):
    part = sc.open_run(folder)
    assert not part.complete
    assert len(part.measures) == len(part)
    if len(part):
        for frames in (part.frames, xarray.open_zarr(folder / "frames.zarr", chunks=None)):
            for name in ("position", "verdict"):
                np.testing.assert_array_equal(frames[name][: len(part)], whole.frames[name][: len(part)])
    assert part.topology.to_numpy().tolist() == whole.topology[: len(part.topology)].to_numpy().tolist()
    return part


def test_a_kill_between_any_two_writes_resumes_to_the_same_bytes(start, small_steps, tmp_path, contents):
    """A copy of the folder, taken just before one of its files is replaced, is what a kill would leave."""
    rng, replace, folder, snapshots = random.Random(0), os.replace, tmp_path / "whole", []

    def copy_then_replace(source, target):
        if folder in getattr(target, "parents", ()) and (folder / "summary.json").exists():
            first_or_last = not snapshots or b'"complete": true' in source.read_bytes()
            if first_or_last or rng.random() < 0.01:
                snapshots.append(shutil.copytree(folder, tmp_path / f"killed-{len(snapshots)}"))
        replace(source, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", copy_then_replace)
        # The unbroken run takes two threads and the resumed ones take one, which must make no difference.
        patch.setattr(stream, "AGENTS_WORTH_A_THREAD", 0)
        whole = start(folder)
    first_frames = []
    for killed in [snapshots[0], *rng.sample(snapshots[1:-1], min(3, len(snapshots) - 2)), snapshots[-1]]:
        assert_is_the_start_of(whole, killed)
        seen = []
        start(killed, resume=True, progress=lambda stage, done, _, seen=seen: seen.append((stage, done)))
        first_frames.append(next(done for stage, done in seen if stage == "frames"))
        assert contents(killed) == contents(folder)
    assert first_frames[0] == 0 < first_frames[-1]


def test_real_kills_and_ctrl_c_at_random_moments(chase, tmp_path, contents):
    whole = sc.run(chase, out=tmp_path / "whole", duration=5, render=False)
    folder, rng, frames = tmp_path / "broken", random.Random(1), 0
    command = ["run", chase, "--out", folder, "--duration", "5", "--no-render", "--resume"]
    for stop in (signal.SIGKILL, signal.SIGINT):
        with subprocess.Popen(
            [sys.executable, "-c", SLOW_COMMAND, *command], stderr=subprocess.PIPE
        ) as process:
            while (
                process.poll() is None and (layout.find_summary(folder) or {}).get("frames", 0) <= frames + 3
            ):
                time.sleep(0.01)
            with pytest.raises(sc.InputError, match="another process is writing"):
                sc.run(chase, out=folder, overwrite=True)
            time.sleep(rng.uniform(0, 0.3))
            process.send_signal(stop)
            printed = process.communicate()[1].decode()
        if stop == signal.SIGINT:
            assert (process.returncode, "--resume" in printed, "Traceback" in printed) == (130, True, False)
        frames = len(assert_is_the_start_of(whole, folder))
    sc.run(chase, out=folder, duration=5, render=False, resume=True)
    assert contents(folder) == contents(whole.path)


def test_ctrl_c_keeps_every_finished_frame(start, tmp_path):
    def interrupt(stage, done, total):
        if (stage, done) == ("frames", 17):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        start(tmp_path, progress=interrupt)
    # Frames are saved a block at a time, and the blocks so far have three at most.
    assert 17 <= len(sc.open_run(tmp_path)) < 20 and not sc.open_run(tmp_path).complete
    with pytest.raises(sc.InputError, match="incomplete run; add resume=True"):
        start(tmp_path)


def test_a_full_disk_exits_plainly_and_resumes(cli, chase, small_steps, tmp_path, contents):
    whole, write = sc.run(chase, out="whole", render=False), run_writer.Log.write

    def fill_up(log, lines):
        if log.path.name == "topology.csv" and log.size > 1000:
            write(log, lines[:7])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(log, lines)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run_writer.Log, "write", fill_up)
        status, printed = cli("run", chase, "--out", "full", "--no-render")
    assert (status, "No space left" in printed, "--resume" in printed) == (1, True, True)
    assert len(assert_is_the_start_of(whole, tmp_path / "full")) > 0
    assert cli("run", chase, "--out", "full", "--no-render", "--resume")[0] == 0
    assert contents(tmp_path / "full") == contents(whole.path)


def test_resuming_other_settings_or_other_data_is_refused(chase, tracks, tmp_path):
    sc.run(chase, out=tmp_path / "run", duration=0.2, render=False)
    with pytest.raises(sc.InputError, match="seed was 1 and is now 2"):
        sc.run(chase, out=tmp_path / "run", duration=0.2, seed=2, resume=True)
    edited = tmp_path / "drive.csv"
    edited.write_text(tracks.read_text().replace("0.0,s0,500000.0", "0.0,s0,500000.01"))
    sc.certify_tracks(tracks, out=tmp_path / "tracks", end=0.5, render=False)
    with pytest.raises(sc.InputError, match="track_data was"):
        sc.certify_tracks(edited, out=tmp_path / "tracks", end=0.5, resume=True)


def test_a_refused_second_writer_leaves_the_lock_in_force(tmp_path):
    with locked(tmp_path / "new"):
        for _ in range(2):
            with pytest.raises(sc.InputError, match="another process"), locked(tmp_path / "new"):
                pass
