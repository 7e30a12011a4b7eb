"""The ring study as a scenario: its file's table in, and its files and closing lines out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from swarmcert.studies.results import StudyResult
from swarmcert.studies.ring import RingSettings, ring_of_pursuers


class _RingFile(RingSettings):
    format_version: int = 1
    study: Literal["ring"]
    name: str = "ring"
    description: str = ""


def bird_counts(result: StudyResult) -> pd.DataFrame:
    """For each method and flock, the signs of the birds' values at the whole horizon."""
    fields, tables = result.fields, []
    inside = fields["g_bird"].values <= 0
    for method in ("picard", "march", "reference"):
        if method in fields:
            positive = fields[f"{method}_bird"].values > 0
            signs = {"positive": positive, "inside_disc": inside, "inside_but_positive": inside & positive}
            birds = pd.DataFrame({"method": method, "flock": fields["flock"].values, "birds": 1, **signs})
            tables.append(birds.groupby(["method", "flock"], as_index=False).sum())
    return pd.concat(tables, ignore_index=True)


def _story(rows: pd.DataFrame) -> str:
    open_at = rows["horizon"][rows["holes"] > 0]
    if open_at.empty:
        return "the set never has a hole"
    closed_at = rows["horizon"][(rows["holes"] == 0) & (rows["horizon"] > open_at.min())]
    if closed_at.empty:
        return f"the hole is still open at τ = {open_at.max():.2f}"
    again = f", and a hole is seen again until {open_at.max():.2f}" if open_at.max() > closed_at.min() else ""
    return f"the hole closes at τ = {closed_at.min():.2f}{again}"


def _lines(result: StudyResult, totals: pd.DataFrame) -> Iterator[str]:
    for method, total in totals.iterrows():
        yield (
            f"{method}: {total['positive'] / total['birds']:.1%} of {total['birds']:,} birds are positive, "
            f"and {total['inside_but_positive']:,} of the {total['inside_disc']:,} inside a disc"
        )
        rows = result.table[result.table["method"] == method]
        if len(rows):
            yield f"{method}: {_story(rows)}"
    yield "a positive value is an estimate, not a SAFE verdict"


def run_study(table: Mapping[str, Any], source: str, folder: Path, *, render: bool) -> dict[str, Any]:
    """Write the study's files into `folder`, and return what its summary holds."""
    settings = _RingFile.from_table(table, source)
    result = ring_of_pursuers(**settings.model_dump(include=set(RingSettings.model_fields)))
    result.save(folder)
    counts = bird_counts(result)
    counts.to_csv(folder / "flocks.csv", index=False)
    if render:
        from swarmcert.studies.ring_figures import draw_ring

        draw_ring(result, folder)
    totals = counts.drop(columns="flock").groupby("method", sort=False).sum()
    return {
        **settings.model_dump(include={"name", "description", "seed", "agents"}, exclude_unset=True),
        "settings": settings.model_dump(mode="json"),
        "birds": totals.to_dict("index"),
        "lines": list(_lines(result, totals)),
    }
