"""The paper's three families of tests over many seeds, each under Holm's correction.

States and references stay fixed, so only the draws vary. Every condition has seeds of its own,
which keeps the samples of a Mann-Whitney test independent.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.studies import many_pursuers
from swarmcert.studies.results import StudyResult, relative_error, worst_error
from swarmcert.studies.vehicles import DUBINS, HEADINGS, ROCKETS, VISCOSITY

LEVEL = 0.05
_SCATTERED_STATES = 64


def holm(p_values: Sequence[float] | Array) -> Array:
    """Adjusted p-values: rejecting those under a level keeps the chance of any false rejection under it."""
    given = np.asarray(p_values, float)
    order = np.argsort(given)
    adjusted = np.empty_like(given)
    adjusted[order] = np.maximum.accumulate(given[order] * np.arange(len(given), 0, -1)).clip(max=1)
    return adjusted


def significance_table(
    gaps: Mapping[str, Array], draws: Mapping[str, Array], pairs: Sequence[tuple[str, str]], bound: float
) -> pd.DataFrame:
    """`gaps` are seed-averaged fields less their references; `draws` hold one number for each seed."""
    tests = [
        ("Wilcoxon", f"{name} differs from the reference", stats.wilcoxon(gap)) for name, gap in gaps.items()
    ]
    tests += [
        ("t", f"{name} is under {bound:.3f}", stats.ttest_1samp(draws[name], bound, alternative="less"))
        for name in gaps
    ]
    tests += [
        ("Mann-Whitney", f"{a} differs from {b}", stats.mannwhitneyu(draws[a], draws[b])) for a, b in pairs
    ]
    rows = [(family, claim, test.statistic, test.pvalue) for family, claim, test in tests]
    table = pd.DataFrame(rows, columns=["family", "claim", "statistic", "p"])
    table["p_holm"] = table.groupby("family")["p"].transform(holm)
    table["significant"] = table["p_holm"] < LEVEL
    return table


def seed_statistics(*, seeds: int = 30) -> tuple[StudyResult, StudyResult]:
    """The mean and deviation of `picard`'s errors over the seeds, and the tests on them."""
    if not isinstance(seeds, int) or seeds < 2:
        raise InputError(f"seeds is {seeds!r}; give a whole number, 2 or more")
    unused = itertools.count()
    gaps, measured = {}, {}
    for study, (label, heading) in itertools.product((DUBINS, ROCKETS), HEADINGS.items()):
        name, states = f"{study.name} at {label}", study.slice(heading)
        true = study.reference[0](states)
        results = [study.picard(states, seed) for seed in itertools.islice(unused, seeds)]
        gaps[name] = np.mean([result.value for result in results], axis=0) - true
        measured[name] = [
            (worst_error(one.value, true), relative_error(one.value, true), one.residuals[-1])
            for one in results
        ]
    states = many_pursuers.scattered_states(_SCATTERED_STATES)
    for regime in many_pursuers.SPEEDS:
        results = [many_pursuers.estimate(regime, states, seed) for seed in itertools.islice(unused, seeds)]
        measured[f"45-D {regime}"] = [(math.nan, math.nan, result.residuals[-1]) for result in results]

    measures = ["worst", "relative_l2", "residual"]
    fields = xr.DataArray(
        list(measured.values()), {"condition": list(measured), "seed": np.arange(seeds), "measure": measures}
    ).to_dataset("measure")
    summary = fields.to_dataframe().groupby("condition", sort=False).agg(["mean", "std"])
    summary.columns = ["_".join(column) for column in summary.columns]

    # With no reference, the 45-D regimes are compared by their residuals.
    draws = {name: np.array(rows)[:, 1 if name in gaps else 2] for name, rows in measured.items()}
    pairs = [(f"rockets at {label}", f"dubins at {label}") for label in HEADINGS]
    pairs += [(f"{name} at -π/2", f"{name} at π/2") for name in ("rockets", "dubins")]
    pairs += itertools.combinations([name for name in measured if name not in gaps], 2)
    tests = significance_table(gaps, draws, pairs, math.sqrt(VISCOSITY))
    errors = StudyResult("seeds", summary.reset_index(), fields)
    return errors, StudyResult("significance", tests, xr.Dataset())
