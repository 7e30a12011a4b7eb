"""Taking a stream of frames into a run folder, from the start or from its last checkpoint.

Everything that can refuse the input, the first frames included, happens before an old run is touched.
"""

from __future__ import annotations

import importlib.metadata
import math
import platform
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import swarmcert
from swarmcert.config.scenario import Analysis
from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.frames import Frame
from swarmcert.core.progress import Progress, Stopwatch
from swarmcert.core.wording import option
from swarmcert.games import Roster
from swarmcert.pipeline import warming
from swarmcert.pipeline.drawing import draw_in_locked, shared_pictures
from swarmcert.pipeline.limits import JobSize
from swarmcert.pipeline.relay import Relay
from swarmcert.pipeline.resuming import check_resumable
from swarmcert.pipeline.workers import Staffing, Workers
from swarmcert.render.preparing import prepare
from swarmcert.runs import claim, layout
from swarmcert.runs.arrays import frames_per_chunk
from swarmcert.runs.reader import Run, open_run
from swarmcert.runs.totals import empty_totals
from swarmcert.runs.writer import RunWriter, is_compact, read_checkpoint

if TYPE_CHECKING:
    from swarmcert.certification import FrameCertifier

SECONDS_PER_CHECKPOINT = 5.0
# With fewer, a frame's time goes to the interpreter, which two threads cannot share.
AGENTS_WORTH_A_THREAD = 3000
# Threads fill so many with a large flock, and need no copy of its frames.
CORES_FOR_THREADS = 4
# Frames are certified in blocks, which share the cost of a call.
AGENT_FRAMES_PER_BLOCK = 144_000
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
    job: Job,
    folder: Path,
    *,
    overwrite: bool,
    resume: bool,
    render: bool,
    gif: bool,
    progress: Progress,
    staffing: Staffing = Staffing(),  # noqa: B008
) -> Run:
    if gif and not render:
        raise InputError(
            f"{option('gif', True)} asks for a picture and {option('render', False)} for none; give only one "
            "of them"
        )
    with claim.locked(folder), ExitStack() as stack:
        hired = cache(lambda: stack.enter_context(staffing.open(job.size.frames, job.size.memory)))

        def hire(enough_cores: int, seconds: float) -> Workers | None:
            return hired() if staffing.wanted(seconds, enough_cores) else None

        previous = claim.previous_run(folder, job.size.kind, overwrite=overwrite, resume=resume)
        if resume and previous:
            check_resumable(folder, previous, job.header["settings"], job.older_difference)
        if not (resume and previous and previous["complete"]):
            job.size.check_disk(folder, reusable=claim.own_bytes(folder, previous))
            if render:
                prepare(job.times(), job.analysis.render)
            _stream(job, folder, previous, resume, progress, hire)
        pictures = [layout.ANIMATION, layout.REPORT, *([layout.GIF] if gif else [])]
        if render and not all((folder / name).exists() for name in pictures):
            # The video's encoder fills a second core.
            shared = partial(shared_pictures, partial(hire, 2))
            draw_in_locked(open_run(folder), job.analysis.render, gif=gif, progress=progress, pictures=shared)
        return open_run(folder)


def _stream(
    job: Job,
    folder: Path,
    previous: dict[str, Any] | None,
    resume: bool,
    progress: Progress,
    hire: Callable[[int, float], Workers | None],
) -> None:
    if job.analysis.solver.method == "paths" and job.size.pursuers:
        warnings.warn(
            "the method paths searches anew at every cell of the danger set, so a frame with a pursuer near "
            "can take minutes; stop, and give the method march, unless you mean to wait",
            stacklevel=4,
        )
    if warming.is_first_run():
        progress("compile", 0, 1)
    if job.size.kind == "simulation" and job.size.pursuers:
        warming.begin()
    # Imported here, so that a refusal never waits for the compilers.
    from swarmcert.pipeline.analyser import Analyser, Block

    checkpoint = read_checkpoint(folder) if resume and previous else None
    stopwatch = Stopwatch(checkpoint.summary["timings"] if checkpoint else {})
    progress("solve", 0, 1)
    with stopwatch.timing("solve"):
        analyser = Analyser(job.roster, job.analysis, is_compact(job.header))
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

    threads, cores = (2, CORES_FOR_THREADS) if job.size.agents >= AGENTS_WORTH_A_THREAD else (0, 1)
    relay = Relay(analyser, analyser.first_batons(), partial(hire, cores), threads)

    def blocks() -> Iterator[Block]:
        frames, index, saved_at = iter(source), start, time.monotonic()
        while index < total:
            with stopwatch.timing(stage):
                # The first blocks are short, so that a run soon shows something.
                most = min(1 + (index - start) // 8, _frames_in_block(job, index, relay.pace))
                some = _next_block(frames, most)
            block, index = Block(index, some, analyser.certifier.sightings(some)), index + len(some)
            if index < total and time.monotonic() - saved_at >= SECONDS_PER_CHECKPOINT:
                block.state = {name: parts[name].state() for name in ("source", "certifier")}
                saved_at = time.monotonic()
            yield block

    progress("frames", start, total)
    with closing(relay.results(blocks(), total - start)) as results:
        # More than one frame, since the second is the first that a user's policy has a hand in.
        first = list(islice(results, 3))
        if checkpoint:
            claim.clear_pictures(folder)
        else:
            claim.clear(folder, previous)
        with RunWriter(folder, job.roster, summary, first[0][0], stopwatch) as writer:
            done = start
            for batch, state, timings in chain(first, results):
                stopwatch.update({name: stopwatch.get(name, 0.0) + spent for name, spent in timings.items()})
                with stopwatch.timing("write"):
                    writer.add(batch, state and _flattened(state))
                for _ in batch.arrays["time"]:
                    progress("frames", done := done + 1, total)
            writer.finish(*analyser.ending(relay.batons[-1].result()))


def _frames_in_block(job: Job, first: int, pace: float) -> int:
    """A block ends where a stored chunk does, so that its worker can compress one that it fills."""
    size, per_chunk = job.size, frames_per_chunk(job.roster)
    # Each agent of a block gets its own copy of the pursuers.
    weight = (size.agents + 128 * max(size.flocks, 1)) * (1 + size.pursuers // 8)
    most = min(AGENT_FRAMES_PER_BLOCK // weight, SECONDS_PER_BLOCK / pace if pace else math.inf)
    return min(max(int(most), 1), per_chunk - first % per_chunk, size.frames - first)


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
