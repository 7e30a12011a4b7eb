"""Figures for print show the run's own numbers, and the command writes them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import swarmcert as sc
from swarmcert.render import RenderSettings, figure, render_run
from swarmcert.sweeps import plot


@pytest.fixture(scope="module")
def parting(tmp_path_factory):
    """Twenty agents of thirty go one way and the rest another, from 2 s on."""
    time, places = np.arange(80)[:, None] / 10, np.indices((6, 5)).reshape(2, -1)
    aside = np.where(np.arange(30) < 20, -3, 3) * (time - 2).clip(0)
    position = np.stack([places[0] + aside, places[1] + 4 * time], axis=2)
    options = {"frame_rate": 10, "length_unit": "m", "render": False, "report": len}
    return sc.certify_tracks(position, out=tmp_path_factory.mktemp("run"), **options)


def test_a_split_shows_in_the_counts_the_lineage_and_the_crocker_plot(parting):
    events, parts, _ = figure(parting, "counts").axes
    assert "Fragmentation" in [label.get_text() for label in events.get_yticklabels()]
    assert parts.lines[0].get_ydata()[[0, -1]].tolist() == [1, 2]
    assert [text.get_text() for text in figure(parting, "lineage").axes[0].texts] == ["100%", "67%", "33%"]
    axes = figure(parting, "crocker").axes[0]
    assert axes.collections[0].get_array()[12, [0, -1]].tolist() == [1, 2]
    assert axes.get_ylabel() == "Radius (m)"
    curve = figure(parting, "correlation").axes[0].lines[0].get_ydata()
    np.testing.assert_array_equal(curve, parting.correlation()["correlation"])


def test_a_snapshot_puts_each_agent_under_its_verdict(tracks, game, tmp_path):
    run = sc.certify_tracks(tracks, game, pursuer="dog", out=tmp_path, render=False, report=len)
    drawn, table = figure(run, "snapshot", time=4), run.individuals(start=4, end=4)
    marks = drawn.axes[0].collections
    assert table["verdict"].nunique() > 1
    for name, dots, key in zip(("SAFE", "UNDETERMINED", "UNSAFE"), marks[::3], marks[1::3], strict=False):
        places = table.query("verdict == @name")[["x", "y"]].to_numpy()
        assert dots.get_offsets().tolist() == places.tolist() and key.get_label() == f"{name} ({len(places)})"


def test_the_command_writes_vector_files_a_column_wide_and_no_video(parting, cli):
    assert cli("render", parting.path, "--figure", "lineage")[0] == 0
    assert b"/MediaBox [ 0 0 244.8 " in (parting.path / "figure-lineage.pdf").read_bytes()
    assert cli("render", parting.path, "--figure", "snapshot", "--time", 3, "--format", "svg")[0] == 0
    picture = (parting.path / "figure-snapshot.svg").read_text(encoding="utf-8")
    assert ">x (m)<" in picture and "at 3 s" in picture and "SAFE" not in picture
    assert not (parting.path / "animation.mp4").exists()
    for flags, words in (
        (("--figure", "pie"), "no figure 'pie'"),
        (("--figure", "snapshot", "--time", 99), "time is 99"),
        (("--figure", "counts", "--format", "doc"), "give pdf"),
    ):
        status, printed = cli("render", parting.path, *flags)
        assert status == 2 and words in printed


def test_a_sweep_plots_any_outcome_with_its_interval(cli, tmp_path):
    table = pd.DataFrame({"noise": [1, 1, 2, 2], "seed": 0, "status": "done", "mean_speed": [1.0, 3, 5, 5]})
    line, _, (bars,) = plot.figure(table, "mean_speed").axes[0].containers[0]
    assert line.get_xydata().tolist() == [[1, 2], [2, 5]]
    assert bars.get_segments()[0][:, 1] == pytest.approx([2 - 12.706, 2 + 12.706], abs=1e-3)
    table.to_csv("sweep.csv", index=False)
    stamp = {"format": "swarmcert sweep", "format_version": 1, "scenario": {"render": {"length_unit": "m"}}}
    Path("sweep.json").write_text(json.dumps(stamp))
    assert cli("render", tmp_path, "--figure", "mean_speed", "--format", "svg")[0] == 0
    assert "Mean speed (m/s)" in Path("figure-mean_speed.svg").read_text(encoding="utf-8")
    status, printed = cli("render", tmp_path, "--figure", "mean_sped")
    assert status == 2 and "use one of mean_speed" in printed


def test_a_recording_has_a_sunset_only_if_asked(parting):
    from PIL import Image

    def warmth(**settings):
        chosen = RenderSettings(view="sky", size=(320, 180), **settings)
        pixels = np.asarray(Image.open(*render_run(parting, chosen, stills=[1], animation=False)), int)
        return (pixels[..., 0] > pixels[..., 2] + 20).mean()

    assert warmth() == 0 and warmth(scenery="dusk") > 0.2
