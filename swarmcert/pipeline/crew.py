"""Who works on one run, and on how many frames at a time.

Unless workers are asked for, a run begins in this process, which shows how long a frame takes and compiles
the kernels once for all. It takes on workers if what is left would repay starting them.
"""

from __future__ import annotations

import math
import time
import warnings
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING, Any

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.pipeline.limits import JobSize
from swarmcert.pipeline.relay import Relay, Work
from swarmcert.pipeline.workers import Staffing, ThisProcess, Workers

if TYPE_CHECKING:
    from swarmcert.pipeline.analyser import Analysed, Analyser, Block
    from swarmcert.render.rendering import Painter

SECONDS_WORTH_WORKERS = 8.0
"""Of work that is left. Starting them takes about two."""
AGENTS_WORTH_A_THREAD = 3000
"""With fewer, a frame's time goes to the interpreter, which two threads cannot share."""
CORES_FOR_THREADS = 4
"""Threads can fill so many with a large flock, and they need no copy of its frames."""
AGENT_FRAMES_PER_BLOCK = 144_000
SECONDS_PER_BLOCK = 0.5
PIXELS_PER_CLIP = 8_000_000


def _clip(paint: Painter, times: Array) -> Generator[list[Array], None, None]:
    yield [paint(moment).copy() for moment in times]


class Crew:
    def __init__(self, staffing: Staffing, size: JobSize) -> None:
        self._staffing, self._size, self._stack = staffing, size, ExitStack()
        self._workers: Workers | None = None
        self._paces = deque([0.0], maxlen=3)
        """The seconds that a frame took in the last few blocks. Their least leaves out compiling."""

    def close(self) -> None:
        self._stack.close()

    def _hired(self, seconds: float, enough_cores: int) -> Workers | None:
        """Those for so many `seconds` of work, of which this process alone could fill `enough_cores`."""
        worthwhile = seconds > SECONDS_WORTH_WORKERS and self._staffing.spare_cores() > enough_cores
        if not self._workers and (self._staffing.is_chosen or worthwhile):
            self._workers = self._stack.enter_context(
                self._staffing.open(self._size.frames, self._size.memory)
            )
        return self._workers

    def frames_in_block(self, first: int, per_chunk: int) -> int:
        """Many frames share the cost of a call. A block that fills a chunk is compressed by its worker."""
        size = self._size
        # Each agent of a block gets its own copy of the pursuers.
        weight = (size.agents + 128 * max(size.flocks, 1)) * (1 + size.pursuers // 8)
        in_time = SECONDS_PER_BLOCK / pace if (pace := min(self._paces)) else math.inf
        # The first blocks are short, so that a run soon shows something.
        most = min(AGENT_FRAMES_PER_BLOCK // weight, in_time, 1 + first // 8, per_chunk - first % per_chunk)
        return min(max(int(most), 1), size.frames - first)

    def analyse(
        self, analyser: Analyser, blocks: Iterator[Block], batons: list[Any]
    ) -> Generator[Analysed, None, None]:
        """The result of each block, in order. After the last, `batons` holds what that has handed on."""
        threaded = self._size.agents >= AGENTS_WORTH_A_THREAD

        def until_there_are_workers() -> Iterator[Block]:
            left = 0
            while not self._hired(left * min(self._paces), CORES_FOR_THREADS if threaded else 1):
                if (block := next(blocks, None)) is None:
                    return
                left = self._size.frames - block.first - len(block.frames)
                yield block

        yield from self._timed(
            Relay(ThisProcess(), analyser, batons, 2 * threaded), until_there_are_workers(), batons
        )
        if self._workers:
            yield from self._timed(self._relay(self._workers, analyser, batons), blocks, batons)

    def _relay(self, workers: Workers, work: Work, batons: list[Any]) -> Relay:
        return Relay(workers, work, batons, max(min(len(workers.places()), self._size.copies_in_memory), 1))

    def _timed(self, relay: Relay, blocks: Iterator[Block], batons: list[Any]) -> Iterator[Analysed]:
        with closing(relay.results(blocks)) as results:
            for result in results:
                self._paces.append(sum(result.timings.values()) / len(result.batch.arrays["time"]))
                yield result
        batons[:] = relay.batons

    def film(self, paint: Painter, times: Array) -> Iterator[Array]:
        """The picture at each of `times`, in order."""
        done, paces = 0, deque([0.0], maxlen=3)
        # The video's encoder fills a second core.
        while done < len(times) and not self._hired((len(times) - done) * min(paces), 2):
            start, picture = time.perf_counter(), paint(times[done])
            paces.append(time.perf_counter() - start)
            done += 1
            yield picture
        if self._workers:
            size = max(PIXELS_PER_CLIP // math.prod(paint.film.settings.size), 1)
            clips = [times[first : first + size] for first in range(done, len(times), size)]
            try:
                for clip in self._relay(self._workers, partial(_clip, paint), []).results(clips):
                    done += len(clip)
                    yield from clip
            except InputError as error:
                warnings.warn(
                    f"the film is drawn here, since a worker cannot read the run: {error}", stacklevel=1
                )
                yield from map(paint, times[done:])
