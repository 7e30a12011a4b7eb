"""The colours of agents, and what to hand the browser so that it shows them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from swarmcert.certification import Verdict
from swarmcert.core.arrays import Array
from swarmcert.render import theme

VERDICT, TIME_TO_ACT, DUSK = MODES = "Verdict", "Time to act", "Silhouettes at dusk"
PLAIN = theme.SETS["flock"]
ESCAPE = (130, 218, 150)
URGENCY = np.array([(255, 255, 255), (176, 240, 200), (60, 200, 176), (40, 138, 190), (52, 78, 150)])
"""From no time to act to a whole horizon. It keeps clear of the hues of UNSAFE and UNDETERMINED."""

# three.js maps tones with Stephen Hill's fit to ACES, which viser cannot turn off.
_INTO = np.array([(0.59719, 0.35458, 0.04823), (0.07600, 0.90834, 0.01566), (0.02840, 0.13383, 0.83777)])
_OUT = np.array([(1.60475, -0.53108, -0.07367), (-0.10208, 1.10813, -0.00605), (-0.00327, -0.07276, 1.07602)])
_LEVELS = np.linspace(0, 3, 4000) ** 2
_CURVE = (_LEVELS * (_LEVELS + 0.0245786) - 0.000090537) / (
    _LEVELS * (0.983729 * _LEVELS + 0.432951) + 0.238081
)


def untoned(colours: ArrayLike, light: float = 1.0, *, srgb: bool = False) -> Array:
    """The bytes that come out as `colours` after tone mapping, under this much light, or the nearest.

    Textures and whole meshes take `srgb` bytes; lines and instances take linear ones.
    """
    shown = np.asarray(colours) / 255
    linear = np.where(shown < 0.04045, shown / 12.92, ((shown + 0.055) / 1.055) ** 2.4)
    wanted = np.interp(linear @ np.linalg.inv(_OUT).T, _CURVE, _LEVELS) @ np.linalg.inv(_INTO).T * 0.6 / light
    wanted = wanted.clip(0) / wanted.max(axis=-1, keepdims=True).clip(1)
    if srgb:
        wanted = np.where(wanted < 0.0031308, 12.92 * wanted, 1.055 * wanted ** (1 / 2.4) - 0.055)
    return (255 * wanted).round().astype(np.uint8)


_STEPS = 64
PALETTE = np.vstack(
    [
        [theme.VERDICTS[verdict] for verdict in sorted(Verdict)],
        [PLAIN, theme.BIRD, theme.SETS["volume"]],
        np.column_stack(
            [np.interp(np.linspace(0, len(URGENCY) - 1, _STEPS), range(len(URGENCY)), c) for c in URGENCY.T]
        ),
    ]
).astype(np.uint8)
_PLAIN, _BIRD, _MEMBER, _NO_TIME = range(len(Verdict), len(Verdict) + 4)


def with_members(shades: Array, rows: Array) -> Array:
    """Those who take part in an event stand out, unless their colour is a warning or a measure."""
    shades = shades.copy()
    shades[rows[np.isin(shades[rows], (Verdict.SAFE, _PLAIN))]] = _MEMBER
    return shades


def shades(mode: str, verdict: Array, *, certified: bool, slack: Array | None = None) -> Array:
    """Each agent's row of `PALETTE`. `slack` is its time to act, as a share of the horizon."""
    if mode == DUSK or not certified:
        return np.full(len(verdict), _BIRD if mode == DUSK else _PLAIN)
    if mode == VERDICT:
        return verdict
    slack = np.full(len(verdict), np.nan) if slack is None else slack
    steps = (np.nan_to_num(slack).clip(0, 1) * (_STEPS - 1)).round().astype(int)
    return np.where(verdict == Verdict.SAFE, np.where(np.isnan(slack), _PLAIN, _NO_TIME + steps), verdict)
