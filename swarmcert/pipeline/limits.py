"""The largest jobs that are accepted. A larger one is refused at once, with what it would need."""

from __future__ import annotations

import shutil
from dataclasses import dataclass
from pathlib import Path

import psutil

from swarmcert.core.errors import InputError
from swarmcert.core.wording import in_bytes, option

MAX_AGENTS = 10_000_000
MAX_PURSUERS = 1_000
MAX_FRAMES = 100_000_000

# Rounded from `python -m benchmarks.long_runs`.
_BASE_MEMORY = 0.6e9
_MEMORY_PER_AGENT = 1500
_DISK_PER_AGENT_FRAME = {"simulation": 55, "recording": 80}
_COMPACT_SHARE = 1 / 3
_POINT_MASS_EXTRA = 60  # its velocity and its plans keep every bit
_DISK_PER_FLOCK_FRAME = 300


def free_bytes(folder: Path) -> int:
    folder = folder.absolute()
    return shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free


@dataclass(frozen=True)
class JobSize:
    kind: str
    agents: int
    flocks: int
    pursuers: int
    frames: int
    point_masses: int = 0
    compact: bool = False

    @property
    def memory(self) -> float:
        return _BASE_MEMORY + _MEMORY_PER_AGENT * self.agents

    @property
    def disk(self) -> float:
        rows: float = (self.agents + self.pursuers) * _DISK_PER_AGENT_FRAME[self.kind]
        rows = rows * (_COMPACT_SHARE if self.compact else 1.0) + self.point_masses * _POINT_MASS_EXTRA
        return float(self.frames) * (rows + self.flocks * _DISK_PER_FLOCK_FRAME)

    def _refuse(self, source: str, problem: str, remedy: str) -> InputError:
        return InputError(
            f"{source}: {problem}. {self.agents:,} agents over {self.frames:,} frames would need about "
            f"{in_bytes(self.memory)} of memory and {in_bytes(self.disk)} of disk; {remedy}"
        )

    @property
    def _fewer_frames(self) -> str:
        return (
            f"lower {option('duration')} or frame_rate"
            if self.kind == "simulation"
            else "split the recording"
        )

    def check(self, source: str) -> None:
        fewer_agents = (
            f"lower {option('agents')}" if self.kind == "simulation" else "check which column holds the ids"
        )
        for count, limit, things, remedy in (
            (self.agents, MAX_AGENTS, "agents", fewer_agents),
            (self.pursuers, MAX_PURSUERS, "pursuers", "use fewer pursuers"),
            (self.frames, MAX_FRAMES, "frames", self._fewer_frames),
        ):
            if count > limit:
                raise self._refuse(source, f"{count:,} {things} are over the limit of {limit:,}", remedy)
        memory = psutil.virtual_memory().total
        if self.memory > memory:
            raise self._refuse(source, f"this machine has {in_bytes(memory)} of memory", fewer_agents)

    def check_disk(self, folder: Path, reusable: int = 0) -> None:
        free = free_bytes(folder) + reusable
        if self.disk > free:
            smaller = 'set storage = "compact", ' if self.kind == "simulation" and not self.compact else ""
            remedy = (
                f"free some space, {smaller}put {option('out')} on a larger disk, or {self._fewer_frames}"
            )
            raise self._refuse(str(folder), f"its disk has {in_bytes(free)} free", remedy)
