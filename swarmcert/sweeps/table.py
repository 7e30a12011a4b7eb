"""A sweep's results as one tidy table: a row for each run, a column for each setting and outcome."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from scipy import stats

from swarmcert.core.errors import InputError
from swarmcert.core.files import replacing
from swarmcert.core.text import spreadsheet_safe
from swarmcert.runs.layout import MEASURES
from swarmcert.runs.reader import Run
from swarmcert.runs.tables import COLUMNS, csv_lines
from swarmcert.sweeps.grid import Point

SUMMARY = "sweep-summary.csv"
_OUTCOMES = (
    "captures",
    "hits",
    "collisions",
    "safe_share",
    "unsafe_share",
    "undetermined_share",
    "undetermined_in_reach",
    "undetermined_of_not_safe",
    "events",
)


def outcome_of(run: Run) -> dict[str, Any]:
    summary = run.summary
    measures = run.measures.drop(columns=[*COLUMNS[MEASURES], "measured_at"], errors="ignore")
    # The summaries of older folders count an event once for each set that saw it.
    events = run.events["type"][run.events["id"].isna() | ~run.events["id"].duplicated()]
    return {
        "status": "done",
        "captures": summary["captures"],
        "hits": summary["hits"]["agents"],
        "collisions": summary["collisions"],
        **{f"{name.lower()}_share": share for name, share in summary["verdicts"]["shares"].items()},
        "undetermined_in_reach": summary["verdicts"]["undetermined_in_reach"],
        "undetermined_of_not_safe": summary["verdicts"]["undetermined_of_not_safe"],
        "events": len(events),
        **{f"events_{kind}": count for kind, count in events.value_counts().items()},
        **{f"mean_{name}": float(mean) for name, mean in measures.mean(numeric_only=True).items()},
    }


def tabulate(points: Sequence[Point], outcomes: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    rows = [
        {
            **{
                key: json.dumps(v) if isinstance(v, list | tuple | dict) else v
                for key, v in point.values.items()
            },
            "seed": point.scenario.seed,
            "run": f"runs/{point.name}",
            "error": "",
            **outcomes.get(point.name, {"status": "pending"}),
        }
        for point in points
    ]
    found = dict.fromkeys(key for row in rows for key in row)
    events = sorted(key for key in found if key.startswith("events_"))
    means = [key for key in found if key.startswith("mean_")]
    columns = [*points[0].values, "seed", "status", *_OUTCOMES, *events, *means, "run", "error"]
    table = pd.DataFrame(rows, columns=columns)
    # A finished run that logged no event of a type had none; a failed run's count is unknown.
    done = table["status"] == "done"
    table.loc[done, events] = table.loc[done, events].fillna(0)
    return table.astype(dict.fromkeys(["captures", "hits", "collisions", "events", *events], "Int64"))


def columns_of(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The varied keys, and the outcomes: every column of numbers after `seed`, the user's own included."""
    if not isinstance(table, pd.DataFrame) or not {"seed", "status"} <= set(table):
        raise InputError("that is not a sweep's table; give what `sweep` returns, or its sweep.csv as read")
    seed = table.columns.get_loc("seed")
    numbers = table.iloc[:, seed + 1 :].select_dtypes("number")
    return list(table.columns[:seed]), list(numbers.columns[numbers.notna().any()])


def interval(samples: Any) -> tuple[pd.Series, pd.Series]:
    """The mean of each column or group, and half its 95% interval by Student's t, which needs two runs."""
    return samples.mean(), stats.t.ppf(0.975, samples.count() - 1) * samples.sem()


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """For each combination and outcome in a sweep's `table`, the mean over seeds and its 95% interval."""
    (keys, outcomes), done, rows = columns_of(table), table[table["status"] == "done"], []
    for values, runs in done.groupby(keys, sort=False, dropna=False) if keys else [((), done)]:
        numbers = runs[outcomes].astype(float)
        count, (mean, half) = numbers.count(), interval(numbers)
        rows += [(*values, *row) for row in zip(outcomes, count, mean, mean - half, mean + half, strict=True)]
    return pd.DataFrame(rows, columns=[*keys, "outcome", "runs", "mean", "low", "high"])


def write_table(table: pd.DataFrame, path: Path) -> None:
    """With its summary beside it."""

    def safe(cell: Any) -> Any:
        return spreadsheet_safe(cell) if isinstance(cell, str) else cell

    for each, target in (table, path), (summarise(table), path.with_name(SUMMARY)):
        with replacing(target) as file:
            rows = each.astype(object).where(each.notna(), None).itertuples(index=False)
            file.write(csv_lines(map(safe, row) for row in (each.columns, *rows)))
