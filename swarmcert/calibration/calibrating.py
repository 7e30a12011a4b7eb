"""`calibrate`: search for the settings on the workers, then try them on data and seeds kept back."""

import json
import math
import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import swarmcert
from swarmcert.calibration.family import ESSENTIAL, Family, distributions, features
from swarmcert.calibration.search import ROUNDS, Search
from swarmcert.config import Scenario
from swarmcert.core.errors import InputError
from swarmcert.core.files import find_stamped, replacing, write_json
from swarmcert.core.progress import Progress, silent
from swarmcert.core.wording import option
from swarmcert.pipeline.recordings import name_of
from swarmcert.pipeline.stream import output_folder
from swarmcert.pipeline.workers import Staffing
from swarmcert.render.printing import axis_label, save, sheet
from swarmcert.runs import claim
from swarmcert.simulation import Simulator
from swarmcert.tracks import TrackOptions, read_tracks

FORMAT, FORMAT_VERSION = "swarmcert calibration", 1
LOG, SCENARIO, FIGURE = "calibration.json", "scenario.toml", "calibration.pdf"
CHECKS = 8  # the fit is tried on the seeds below this, which no trial has
PINNED_BELOW = 0.6  # the share of its doubt that a setting keeps, if the data pins it down
_PREFACE = """# Fitted to a recording, in its units. What is not marked as fitted is a starling's, scaled.
# Verdicts rest on the limits, capture_radius and horizon: check them before you trust one.
"""


class Calibration(NamedTuple):
    path: Path
    settings: pd.DataFrame
    """For each fitted setting: its `value`, the `low` and `high` that fit too, and whether it is `pinned`."""
    comparison: pd.DataFrame
    """For each measure: its mean as `recorded` and as `simulated`, and its `seed_spread`."""
    figure: Figure


def calibrate(
    tracks: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    by_distance: bool = False,
    trials: int = 600,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
    report: Callable[[str], object] = print,
    **track_options: Any,
) -> Calibration:
    """Fit a flock's behaviour to `tracks` in about so many `trials`, and write `scenario.toml` in `out`.

    `by_distance` fits a distance within which agents heed each other, not a count. Calling it again goes on
    with a stopped fit. `workers` and `scheduler` are as for `sweep`, and the rest as for `certify_tracks`.
    """
    staffing, folder = Staffing(workers, scheduler), output_folder(out, f"{name_of(tracks)}-calibration")
    if not isinstance(trials, int) or not 100 <= trials <= 100_000:
        raise InputError(f"{option('trials')} is {trials!r}; give 100 to 100,000")
    recording = read_tracks(tracks, TrackOptions(**track_options))
    for line in (*recording.understood, *(f"warning: {doubt}" for doubt in recording.warnings())):
        report(line)
    family, each = Family(recording, by_distance), trials // ROUNDS
    essential = np.ravel([(key in ESSENTIAL, False) for key in family.compared])
    search = Search(len(family.unknowns), features(family.seen, family.compared), essential)
    task = {"tracks": recording.digest, "by_distance": by_distance, "trials": trials}
    with claim.locked(folder), staffing.open(each, memory=500_000_000) as pool:
        log = _begun(folder, task | {"swarmcert": swarmcert.__version__}, overwrite)
        done = count(each * len(log["rounds"]) + 1)

        def fly(rows: Any, first_seed: int, names: Sequence[str] = ()) -> list[Any]:
            clocks = ({"frame_rate": family.frame_rate, "seed": seed} for seed in count(first_seed))
            tasks, found = [partial(_trial, family.table(row) | next(clocks), names) for row in rows], {}
            for index, outcome in pool.outcomes(tasks):
                if isinstance(outcome, BaseException):
                    raise outcome
                found[index] = outcome
                progress("trials", next(done), each * ROUNDS + CHECKS)
            return [found[index] for index in range(len(tasks))]

        for number in range(ROUNDS):
            if number == len(log["rounds"]):
                inputs = search.propose(each)
                log["rounds"].append((inputs, fly(inputs, CHECKS + number * each, family.compared)))
                write_json(folder / LOG, log)
            search.learn(*map(np.array, log["rounds"][number]))
        fit = _judged(folder, family, search, fly([search.guess] * CHECKS, 0))
        save(fit.figure, folder / FIGURE)
        if not (folder / SCENARIO).exists():  # One that is there may have been edited since.
            with replacing(folder / SCENARIO) as file:
                file.write("".join([_PREFACE, *_toml(family.table(search.guess), fit.settings)]).encode())
    for line in _findings(fit, family, bool(recording.pursuer_ids)):
        report(line)
    return fit


def _begun(folder: Path, task: dict[str, Any], overwrite: bool) -> dict[str, Any]:
    """The log of the rounds that `folder` already holds of this `task`."""
    log, remedy = find_stamped(folder / LOG, FORMAT, FORMAT_VERSION), f"choose another {option('out')}"
    if log is not None and not overwrite:
        afresh = option("overwrite", True)
        if difference := claim.first_difference(log["task"], task):
            raise InputError(f"{folder} holds another fit: {difference}; {remedy}, or add {afresh}")
        return log
    for path in (folder / SCENARIO, folder / FIGURE, folder / LOG):
        if log is None and os.path.lexists(path):
            raise InputError(f"{path} is not part of a calibration; {remedy}")
        path.unlink(missing_ok=True)
    return {"format": FORMAT, "format_version": FORMAT_VERSION, "task": task, "rounds": []}


def _trial(table: dict[str, Any], names: Sequence[str]) -> Any:
    """The features `names` of one flight, or without them its distributions."""
    found = distributions(pairwise(Simulator(Scenario.from_table(table, "a trial"))))
    return features(found, names) if names else found


def _judged(folder: Path, family: Family, search: Search, flights: list[dict[str, Any]]) -> Calibration:
    doubt, sides = np.sqrt(search.doubt.diagonal()), {"value": 0, "low": -2, "high": 2}
    settings = pd.DataFrame({name: family.settings(search.guess + by * doubt) for name, by in sides.items()})
    means = pd.DataFrame([{key: flight[key].mean() for key in family.compared} for flight in flights])
    comparison = pd.DataFrame({"recorded": {key: family.unseen[key].mean() for key in family.compared}})
    comparison = comparison.assign(simulated=means.mean(), seed_spread=means.std())
    with sheet(len(family.compared), 3.7, columns=2) as (figure, panels):
        for axes, key in zip(panels, family.compared, strict=True):
            both = family.unseen[key], np.concatenate([flight[key] for flight in flights])
            edges = np.histogram_bin_edges([np.percentile(values, (0.5, 99.5)) for values in both], 24)
            recorded, simulated = (100 * np.histogram(values, edges)[0] / len(values) for values in both)
            drawn = axes.stairs(recorded, edges, fill=True, color="#BBBBBB"), axes.stairs(simulated, edges)
            axes.set_xlabel(axis_label(key, family.unit))
            axes.locator_params(nbins=3)
        figure.supylabel("Share of values (%)", size="medium")
        figure.legend(drawn, ["recorded", "simulated"], loc="outside upper center", ncols=2)
    return Calibration(folder, settings.assign(pinned=doubt < PINNED_BELOW), comparison, figure)


def _findings(fit: Calibration, family: Family, pursued: bool) -> Iterator[str]:
    yield "Means, in the stretches of the recording and on seeds that the fit did not see:"
    yield from fit.comparison.to_string(float_format="{:.4g}".format).splitlines()
    yield f"Not pinned down by the recording: {', '.join(fit.settings.query('~pinned').index) or 'nothing'}"
    yield f"Wrote {fit.path}: {SCENARIO}, {FIGURE}, {LOG}"
    if family.strays_beyond < math.inf:
        yield f"warning: left out strays, over {family.strays_beyond:.3g} {family.unit} from all others"
    if pursued:
        yield "warning: pursuers were left out, so the response to them was fitted as usual motion"
    for key, recorded, simulated, _ in fit.comparison.loc[list(ESSENTIAL)].itertuples():
        if abs(simulated - recorded) > (0.03 if key == "polarisation" else 0.1 * recorded):
            yield f"warning: the fit misses the recording's {key}"


def _toml(table: dict[str, Any], settings: pd.DataFrame, path: str = "") -> Iterator[str]:
    """The lines of a `Family.table`, with what is known of each fitted setting as a comment."""
    for key, entry in table.items():
        if isinstance(entry, dict) or key == "flocks":
            yield "\n[[flocks]]\n" if key == "flocks" else f"\n[{path}{key}]\n"
            yield from _toml(entry[0] if key == "flocks" else entry, settings, f"{key}.")
        elif key in settings.index:
            _, low, high, pinned = settings.loc[key]
            yield f"{key} = {entry}  # fitted: {low:g} to {high:g}{', not pinned down' * (not pinned)}\n"
        else:
            yield f"{key} = {json.dumps(entry)}\n"
