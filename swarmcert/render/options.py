"""The `[render]` table. Every default is chosen from the run, so the table may be left out."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from swarmcert.core.settings import Settings


class RenderSettings(Settings):
    view: Literal["auto", "both", "sky", "top"] = "auto"
    """`auto` is `both` in three dimensions, for a crowd or among obstacles, and `top` otherwise."""
    scenery: Literal["auto", "plain", "dusk", "night"] = "auto"
    """`auto` is `plain` for a recording, and else `dusk`. At `night`, agents are lights over an audience."""
    figure: Literal["auto", "bird", "multirotor"] = "auto"
    """What everyone looks like. `auto` draws a simulation's point masses as multirotors."""
    size: tuple[int, int] = (1280, 720)
    """Width and height in pixels."""
    speed: float | None = Field(default=None, gt=0)
    """Run time per second of video. The default is 1, adjusted so that the video lasts 6 to 60 s."""
    start: float | None = None
    end: float | None = None
    """The stretch of run time to animate."""
    azimuth: float | None = None
    """Where the sky camera looks, in degrees from the x axis. The default shows the scene broadside."""
    zoom: float = Field(default=1.0, ge=0.01, le=100)
    wingspan: float | None = Field(default=None, gt=0)
    """Of a bird in the sky view. The default follows from the distance between neighbours."""
    gravity: float = Field(default=9.81, gt=0)
    """In the run's units; it sets how far a turning bird banks."""
    length_unit: str = Field(default="units", max_length=12)
    """What the scale bar calls a length, such as "m"."""
    gif_width: int = Field(default=800, ge=64, le=3840)

    @field_validator("size")
    @classmethod
    def _encodable(cls, size: tuple[int, int]) -> tuple[int, int]:
        width, height = size
        if width % 2 or height % 2 or not (180 <= height <= 2160 and height <= width <= 3 * height):
            raise ValueError(
                f"is {list(size)}; give an even width and height, the height from 180 to 2160 "
                "and the width 1 to 3 times that, such as [1280, 720]"
            )
        return size

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.start is not None and self.end is not None and self.end < self.start:
            raise ValueError(f"end ({self.end}) is before start ({self.start}); swap them")
        return self
