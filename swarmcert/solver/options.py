"""The options of a solve. With the game, they are everything that affects its result."""

from typing import Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from swarmcert.core.settings import Settings

Method = Literal["march", "picard", "paths"]
ProblemMethod = Literal[Method, "network"]
MOST_STEPS = 10_000
MOST_SPANS = 1000
"""The most steps of the methods without a grid, which search for an input in each."""


class SolverSettings(Settings):
    method: Method = "march"
    resolution: float = Field(default=1.0, gt=0)
    """Multiplies the nodes along each axis, and the stages, that the game would get."""
    viscosity: float | None = Field(default=None, ge=0)
    """δ, in length² per time. The default is 0 for `march`; `picard` needs some, and picks it."""
    samples: int = Field(default=512, ge=2, le=10_000_000)
    """Gaussian draws, for `picard`."""
    seed: int = Field(default=0, ge=0)
    effort: float = Field(default=1.0, gt=0, le=1000)
    """Multiplies the work that `paths` spends on each state, and the training of `network`."""

    @model_serializer(mode="wrap")
    def _as_released(self, dump: SerializerFunctionWrapHandler) -> Any:
        # Stored settings are compared, so those that never chose an effort must not gain one.
        return {name: entry for name, entry in dump(self).items() if name != "effort" or entry != 1}


class ProblemSettings(SolverSettings):
    method: ProblemMethod = "march"  # type: ignore[assignment]
    nodes: tuple[int, ...] | int | None = None
    """Along each axis, for `march`, instead of those that `resolution` gives."""
    steps: int | None = Field(default=None, ge=1, le=MOST_STEPS)
    """Spans of time over which an input is held."""
    until_stable: bool = False
    """`march` stops once the set no longer changes."""
    iterations: int = 15
    tilt: bool = False
    fresh: bool = False
    failure: float = Field(default=0.01, ge=1e-4, le=0.5)
    """The share of its claims that the margin of `network` allows to be wrong."""


class FitSettings(Settings):
    failure: float = Field(ge=1e-5, le=0.5)
    confidence: float = Field(ge=0.5, le=1 - 1e-6)
    effort: float = Field(gt=0, le=100)
    seed: int = Field(ge=0)
