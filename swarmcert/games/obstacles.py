"""Obstacles as settings: what files hold, and what shapes become, so that they can be hashed and stored."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from swarmcert.core.arrays import LARGEST
from swarmcert.core.errors import InputError
from swarmcert.core.settings import Settings

MAX_OBSTACLES = 10_000
FAR = 1e36
"""It stands for an infinite side of a box, which JSON cannot hold. No agent gets anywhere near it."""

_SIZES = {
    "ball": ("centre", "radius"),
    "box": ("lower", "upper"),
    "half_space": ("normal", "offset"),
    "ground": ("height",),
}


class Obstacle(Settings):
    """A `Ball`, a `Box`, a `HalfSpace` or the ground, in x, y and z. In x and y alone, it is upright."""

    shape: Literal["ball", "box", "half_space", "ground"]
    centre: tuple[float, ...] | None = None
    radius: float | None = Field(default=None, ge=0)
    lower: tuple[float, ...] | None = None
    upper: tuple[float, ...] | None = None
    normal: tuple[float, ...] | None = None
    offset: float | None = None
    height: float | None = None
    """The ground's."""
    axes: tuple[int, ...] | None = None
    """Which of x (0), y (1) and z (2) the numbers stand for. By default, the first ones."""
    fence: bool = False
    """Whether it is everything outside the shape that must be avoided."""
    within: tuple[Obstacle, ...] = ()
    """Only the part that lies in all of these counts."""

    @model_validator(mode="after")
    def _sizes_fit(self) -> Self:
        needed = _SIZES[self.shape]
        given = tuple(name for names in _SIZES.values() for name in names if getattr(self, name) is not None)
        if given != needed:
            raise ValueError(
                f"a {self.shape} takes {' and '.join(needed)}, but has {list(given)}; give just those"
            )
        lengths = {len(entry) for name in needed if isinstance(entry := getattr(self, name), tuple)} or {1}
        if self.axes is None and self.shape != "ground" and not lengths <= {2, 3}:
            raise ValueError(f"{needed[0]} has {max(lengths)} numbers; give x and y, or x, y and z")
        axes = self.spans
        if lengths != {len(axes)} or len(set(axes)) < len(axes) or not set(axes) <= {0, 1, 2} or not axes:
            raise ValueError(
                f"the {self.shape} has the axes {list(axes)} and {' and '.join(map(str, lengths))} numbers; "
                "an obstacle lies in x, y and z, so give as many different axes from 0 to 2 as numbers"
            )
        if any(part.within for part in self.within):
            raise ValueError("within holds another within; list all of the parts in one")
        return self

    @model_validator(mode="after")
    def _sizes_make_sense(self) -> Self:
        if self.shape == "box" and any(np.greater(self.lower or (), self.upper or ())):
            raise ValueError(f"the box runs from {self.lower} to {self.upper}; give the lower corner first")
        if self.shape == "half_space" and not any(self.normal or ()):
            raise ValueError("the normal is zero; give the direction that points out of the half-space")
        # Nothing is squared on the inner side of a box's face, so that may lie any distance away.
        inward = (*(self.lower or ()), *np.negative(self.upper or ()))
        others = np.hstack([self.centre or (), [self.radius or 0, self.offset or 0, self.height or 0]])
        steepest = np.abs(self.normal or 1.0).max()
        if max(*inward, *np.abs(others), steepest, 1 / steepest) > LARGEST:
            raise ValueError(f"the {self.shape} has a size beyond {LARGEST:g}; use units nearer to 1")
        return self

    @property
    def spans(self) -> tuple[int, ...]:
        """The axes in which it has bounds."""
        if self.shape == "ground":
            return (2,)
        return tuple(range(len(getattr(self, _SIZES[self.shape][0])))) if self.axes is None else self.axes

    @property
    def parts(self) -> tuple[Obstacle, ...]:
        return self, *self.within


def _from_basic(sign: int, shape: Any, within: tuple[Obstacle, ...] = ()) -> Obstacle:
    kind = next(kind for kind, names in _SIZES.items() if hasattr(shape, names[-1]))
    sizes = {
        name: np.nan_to_num(getattr(shape, name), posinf=FAR, neginf=-FAR).tolist() for name in _SIZES[kind]
    }
    table = {"shape": kind, **sizes, "axes": shape.axes, "fence": sign < 0, "within": within}
    return Obstacle.from_table(table, f"the obstacle {shape!r}")


def _unpacked(given: Any) -> Any:
    """Shapes as `Obstacle`s, a union as one for each of its terms. Tables are left for pydantic."""
    if hasattr(given, "terms") or isinstance(given, Obstacle | Mapping):
        given = [given]
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"obstacles is {given!r:.80}; give a list of shapes, such as [Ball([0, 0], 2)]")
    found: list[Any] = []
    for each in given:
        if isinstance(each, Obstacle | Mapping):
            found.append(each)
        elif hasattr(each, "terms"):
            for (sign, shape), *rest in each.terms():
                found.append(_from_basic(sign, shape, tuple(_from_basic(*part) for part in rest)))
        else:
            raise InputError(f"an obstacle is {each!r:.80}; give a Ball, a Box, a HalfSpace or a combination")
        if len(found) > MAX_OBSTACLES:
            raise InputError(f"there are over {MAX_OBSTACLES:,} obstacles; leave out far ones, or merge some")
    return found


Obstacles = Annotated[tuple[Obstacle, ...], BeforeValidator(_unpacked)]
"""A setting that takes shapes, tables or `Obstacle`s."""


def as_obstacles(given: Any) -> tuple[Obstacle, ...]:
    return tuple(
        each if isinstance(each, Obstacle) else Obstacle.from_table(each, f"obstacle {place}")
        for place, each in enumerate(_unpacked(() if given is None else given))
    )
