"""Taking a stream of frames into a run folder, from the start or from its last checkpoint.

Everything that can refuse the input, the first frames included, happens before an old run is touched.
"""

from __future__ import annotations

import importlib.metadata
import platform
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import swarmcert
from swarmcert.config.scenario import Analysis
from swarmcert.core.arrays import Array
from swarmcert.core.background import await_compiler
from swarmcert.core.errors import InputError
from swarmcert.core.frames import Frame
from swarmcert.core.progress import Progress, Stopwatch
from swarmcert.core.wording import option
from swarmcert.games import Roster
from swarmcert.pipeline import warming
from swarmcert.pipeline.drawing import draw_in_locked
from swarmcert.pipeline.limits import JobSize
from swarmcert.pipeline.prefetch import Prefetcher
from swarmcert.pipeline.resuming import check_resumable
from swarmcert.render.preparing import prepare
from swarmcert.runs import claim, layout
from swarmcert.runs.reader import Run, open_run
from swarmcert.runs.totals import empty_totals
from swarmcert.runs.writer import RunWriter, read_checkpoint

if TYPE_CHECKING:
    from swarmcert.certification import FrameCertifier

SECONDS_PER_CHECKPOINT = 5.0
# With fewer, a frame's time goes to the interpreter, which two threads cannot share.
AGENTS_WORTH_A_THREAD = 3000
# Frames are certified in blocks, which share the cost of a call.
AGENT_FRAMES_PER_BLOCK = 36_000
SECONDS_PER_BLOCK = 0.5


class Resumable(Protocol):
    def state(self) -> dict[str, Array]: ...
    def restore(self, state: Mapping[str, Array]) -> None: ...


class Source(Resumable, Protocol):
    """Motion. After `restore`, it yields the frames that follow the one at which `state` was taken."""

    def __iter__(self) -> Iterator[Frame]: ...


@dataclass(frozen=True)
class Job:
    size: JobSize
    roster: Roster
    analysis: Analysis
    header: dict[str, Any]
    """The top of the summary. Its `settings` must be the same for a run to be resumed."""
    source: Callable[[FrameCertifier], Source]
    times: Callable[[], Array]
    older_difference: Callable[[Path, Mapping[str, Any]], str | None]


def versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("jax", "numba", "numpy", "scipy")}
    return {"swarmcert": swarmcert.__version__, "python": platform.python_version(), **libraries}


def output_folder(out: Any, stem: str) -> Path:
    return layout.OUTPUTS / stem if out is None else Path(out).expanduser()


def execute(
    job: Job, folder: Path, *, overwrite: bool, resume: bool, render: bool, gif: bool, progress: Progress
) -> Run:
    if gif and not render:
        raise InputError(
            f"{option('gif', True)} asks for a picture and {option('render', False)} for none; give only one "
            "of them"
        )
    with claim.locked(folder):
        previous = claim.previous_run(folder, job.size.kind, overwrite=overwrite, resume=resume)
        if resume and previous:
            check_resumable(folder, previous, job.header["settings"], job.older_difference)
        if not (resume and previous and previous["complete"]):
            job.size.check_disk(folder, reusable=claim.own_bytes(folder, previous))
            if render:
                prepare(job.times(), job.analysis.render)
            _stream(job, folder, previous, resume, progress)
        pictures = [layout.ANIMATION, layout.REPORT, *([layout.GIF] if gif else [])]
        if render and not all((folder / name).exists() for name in pictures):
            draw_in_locked(open_run(folder), job.analysis.render, gif=gif, progress=progress)
        return open_run(folder)


def _stream(
    job: Job, folder: Path, previous: dict[str, Any] | None, resume: bool, progress: Progress
) -> None:
    if job.analysis.solver.method == "paths" and job.size.pursuers:
        warnings.warn(
            "the method paths searches anew at every cell of the danger set, so a frame with a pursuer near "
            "can take minutes; stop, and give the method march, unless you mean to wait",
            stacklevel=4,
        )
    if job.size.kind == "simulation" and job.size.pursuers:
        warming.begin()
    # Imported here, so that a refusal never waits for the compilers.
    from swarmcert.pipeline.analyser import Analyser, Block

    checkpoint = read_checkpoint(folder) if resume and previous else None
    stopwatch = Stopwatch(checkpoint.summary["timings"] if checkpoint else {})
    progress("solve", 0, 1)
    analyser = Analyser(job.roster, job.analysis, stopwatch)
    progress("solve", 1, 1)
    source = job.source(analyser.certifier)
    parts: dict[str, Resumable] = {
        "source": source,
        "certifier": analyser.certifier,
        "tracker": analyser.tracker,
        "measurer": analyser.measurer,
    }
    if checkpoint:
        summary = checkpoint.summary | analyser.solver_summary()
        _restore(parts, checkpoint.state)
    else:
        summary = _first_summary(job) | analyser.solver_summary()

    start, total = summary["frames"], job.size.frames
    stage = "simulate" if job.size.kind == "simulation" else "read"

    def blocks() -> Iterator[Block]:
        frames, index, saved_at = iter(source), start, time.monotonic()
        while index < total:
            # The first blocks are short, so that a run soon shows something.
            most = min(1 + index // 8, _frames_per_block(job.size), total - index)
            with stopwatch.timing(stage):
                block = Block(index, _next_block(frames, most))
            index += len(block.frames)
            if index < total and time.monotonic() - saved_at >= SECONDS_PER_CHECKPOINT:
                block, saved_at = block._replace(state={"source": source.state()}), time.monotonic()
            yield block

    def record(block: Block) -> Block:
        await_compiler(warming.__name__)
        return analyser.record(block)

    progress("frames", start, total)
    threaded = job.size.agents >= AGENTS_WORTH_A_THREAD
    with Prefetcher(blocks(), analyser.certify, record, threaded=threaded) as prefetcher:
        # More than one frame, since the second is the first that a user's policy has a hand in.
        prefetcher.fill()
        first = prefetcher.peek()[0].records[0]
        if checkpoint:
            claim.clear_pictures(folder)
        else:
            claim.clear(folder, previous)
        with RunWriter(folder, job.roster, summary, first, stopwatch) as writer:
            done = start
            while done < total:
                block = prefetcher.take()
                for done, each in enumerate(block.records, block.first + 1):
                    with stopwatch.timing("write"):
                        writer.add(each)
                    progress("frames", done, total)
                if block.state:
                    with stopwatch.timing("write"):
                        writer.checkpoint(_flattened(block.state))
                prefetcher.fill()
            writer.finish(analyser.last_rows(), analyser.tracker.notes())


def _frames_per_block(size: JobSize) -> int:
    # Each agent of a block gets its own copy of the pursuers.
    weight = (size.agents + 128) * (1 + size.pursuers // 8)
    return max(1, AGENT_FRAMES_PER_BLOCK // weight)


def _next_block(frames: Iterator[Frame], most: int) -> list[Frame]:
    deadline, block = time.monotonic() + SECONDS_PER_BLOCK, [next(frames)]
    while len(block) < most and time.monotonic() < deadline:
        block.append(next(frames))
    return block


def _flattened(state: Mapping[str, Mapping[str, Array]]) -> dict[str, Array]:
    return {f"{name}.{key}": entry for name, part in state.items() for key, entry in part.items()}


def _restore(parts: Mapping[str, Resumable], state: Mapping[str, Array]) -> None:
    for name, part in parts.items():
        prefix = f"{name}."
        part.restore({key.removeprefix(prefix): state[key] for key in state if key.startswith(prefix)})


def _first_summary(job: Job) -> dict[str, Any]:
    return {
        "kind": job.size.kind,
        "name": job.header["name"],
        "agents": job.size.agents,
        "planned_frames": job.size.frames,
        **empty_totals(),
        **job.header,
        "roster": layout.roster_table(job.roster),
        "versions": versions(),
    }
