"""A study writes files of its own choosing. It works in a hidden folder, whose files then move into place."""

from __future__ import annotations

import shutil
from pathlib import Path

from swarmcert.io import run_claim
from swarmcert.io import run_layout as layout
from swarmcert.io.run_reader import Run, open_run
from swarmcert.io.scenario import Draft
from swarmcert.pipeline.progress import Progress
from swarmcert.pipeline.stream import check_resumable, versions


def execute_study(
    draft: Draft, folder: Path, *, overwrite: bool, resume: bool, render: bool, progress: Progress
) -> Run:
    from swarmcert.studies import run_study

    with run_claim.locked(folder):
        previous = run_claim.previous_run(folder, "study", overwrite=overwrite, resume=resume)
        if resume and previous:
            check_resumable(folder, previous, draft.table)
            if previous["complete"] and (previous.get("drawn") or not render):
                return open_run(folder)
        staging = layout.partial_path(folder / "study")
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            progress("study", 0, 1)
            results = run_study(draft.table, draft.source, staging, render=render)
            progress("study", 1, 1)
            files = {path.name: path.stat().st_size for path in sorted(staging.iterdir())}
            run_claim.check_names_free(folder, previous, files)
            run_claim.clear(folder, previous)
            summary = {
                "name": draft.stem,
                **results,
                "resolved": results.get("settings"),
                "kind": "study",
                "settings": draft.table,
                "drawn": render,
                "files": files,
                "versions": versions(),
            }
            layout.write_summary(folder, {**summary, "complete": False})
            for name in files:
                (staging / name).replace(folder / name)
            layout.write_summary(folder, {**summary, "complete": True})
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    return open_run(folder)
