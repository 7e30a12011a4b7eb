"""The paper's studies, at sizes that a test can afford."""

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import swarmcert as sc
from swarmcert.studies import StudyResult
from swarmcert.studies.results import relative_error, worst_error
from swarmcert.studies.ring import events, phase
from swarmcert.studies.significance import holm, significance_table
from swarmcert.studies.vehicles import DUBINS, HEADINGS
from swarmcert.topology import Signature


def test_picard_on_dubins_is_no_worse_than_the_papers_table():
    """`march` is the reference here: its own error is a fiftieth of those compared."""
    march = sc.solve(DUBINS.game)
    for heading, reported in zip(HEADINGS.values(), DUBINS.reported, strict=True):
        states = DUBINS.slice(heading)
        estimate, true = DUBINS.picard(states, seed=0).value, march(states)
        assert worst_error(estimate, true) < 1.1 * reported[0]
        assert relative_error(estimate, true) < 1.1 * reported[1]


def test_the_ring_runs_as_a_scenario_and_only_picard_closes_its_hole(tmp_path):
    changes = {"nodes": 48, "times": 3, "blur": 0.5, "solver.resolution": 0.75}
    run = sc.run("ring", out=tmp_path, agents=3000, set=changes)
    holes = StudyResult.load("ring", tmp_path).table.groupby("method")["holes"].agg(list)
    assert (holes["picard"][::2], holes["march"]) == ([1, 0], [1, 1, 1])
    assert "march: the hole is still open at τ = 2.00" in run.summary["lines"]

    birds = run.summary["birds"]
    # Seven discs, less the seven lenses where neighbours overlap.
    half = np.arccos(1.15 * np.sin(np.pi / 7) / 0.6)
    covered = 7 * 0.6**2 * (np.pi - 2 * half + np.sin(2 * half)) / 7.0**2
    assert birds["march"]["inside_disc"] / 3000 == pytest.approx(covered, abs=0.02)
    assert birds["march"]["inside_but_positive"] == 0 < birds["picard"]["inside_but_positive"]
    assert pd.read_csv(tmp_path / "flocks.csv")["birds"].tolist() == [500] * 12
    for name in ("slices", "topology", "tube", "birds"):
        with Image.open(tmp_path / f"ring-{name}.png") as picture:
            assert len(picture.getcolors()) > 50


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("study=rings", "study: should be 'ring'"),
        ("solver.sample=3", "did you mean 'samples'"),
        ("nodes=100000", "nodes: should be less than or equal to 512"),
    ],
)
def test_a_bad_ring_is_refused_and_leaves_nothing(tmp_path, change, message):
    with pytest.raises(sc.InputError, match=message):
        sc.run("ring", out=tmp_path / "run", set=change)
    assert not (tmp_path / "run").exists()


def test_phases_and_events_follow_the_counts():
    disc, ring, pair = Signature(1, 0), Signature(1, 1), Signature(2, 0)
    states = [(ring, 1.0), (pair, 1.0), (disc, 1.0), (disc, 0.2), (disc, 0.0)]
    assert [phase(*state) for state in states] == [
        "cordon",
        "fragmentation",
        "expansion",
        "evasion",
        "cohesion",
    ]
    assert events(pair, ring) == ["vacuole", "cordon", "merge"]
    assert events(ring, pair) == ["closure", "fragmentation"]
    assert events(ring, Signature(1, 2)) == ["vacuole"]
    assert events(Signature(0, 0), pair) == []


def test_holm_steps_down_and_never_reorders():
    assert holm([0.01, 0.04, 0.03, 0.005, 0.9]) == pytest.approx([0.04, 0.09, 0.09, 0.025, 0.9])


def test_the_three_families_tell_real_differences_from_none():
    noise = np.random.default_rng(0).normal(0, 0.01, (5, 30))
    gaps = {"biased": noise[0] + 0.05, "fair": noise[1]}
    draws = {"biased": noise[2] + 0.5, "fair": noise[3] + 0.1, "twin": noise[4] + 0.1}
    table = significance_table(gaps, draws, [("biased", "fair"), ("fair", "twin")], bound=0.28)
    verdicts = table.groupby("family")["significant"].agg(list).to_dict()
    assert verdicts == {"Wilcoxon": [True, False], "t": [False, True], "Mann-Whitney": [True, False]}
