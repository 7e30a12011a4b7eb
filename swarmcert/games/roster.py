"""Who takes part in a run, and the game that each flock plays against each pursuer."""

from collections.abc import Sequence
from dataclasses import dataclass

from swarmcert.games.obstacles import Obstacle
from swarmcert.games.pursuit import Game
from swarmcert.vehicles import VehicleModel


@dataclass(frozen=True)
class Roster:
    """Who takes part. Agents keep their row in every frame, and a flock's rows are adjacent."""

    flocks: tuple[str, ...]
    flock_sizes: tuple[int, ...]
    pursuers: tuple[str, ...]
    games: tuple[tuple[Game, ...], ...]
    """`games[flock][pursuer]`; the rows are empty where there is no pursuer."""
    agent_ids: Sequence[str] | None = None
    """Names from a recording. Simulated agents go by their row number."""
    obstacles: tuple[Obstacle, ...] = ()
    vehicles: tuple[VehicleModel, ...] = ()
    """One for each flock. With `horizon` and `gust`, they stand in for the games if there is no pursuer."""
    horizon: float | None = None
    gust: float = 0.0

    @property
    def agent_count(self) -> int:
        return sum(self.flock_sizes)

    @property
    def has_threats(self) -> bool:
        """Without a pursuer or an obstacle, there is nothing to certify."""
        return bool(self.pursuers or (self.obstacles and self.horizon is not None))

    @property
    def reach(self) -> float:
        """The greatest of any game; 0 if there is none."""
        return max((game.reach for games in self.games for game in games), default=0.0)

    @property
    def agent_models(self) -> Sequence[VehicleModel | None]:
        """One for each flock; None for a recording without a game."""
        return self.vehicles or [games[0].evader if games else None for games in self.games]

    @property
    def pursuer_models(self) -> Sequence[VehicleModel | None]:
        """One for each pursuer; None if there is no flock, and so no game."""
        return [game.pursuer for game in self.games[0]] if self.games else [None] * len(self.pursuers)

    def members(self, flock: int) -> slice:
        start = sum(self.flock_sizes[:flock])
        return slice(start, start + self.flock_sizes[flock])
