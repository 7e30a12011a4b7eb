"""What certification returns. The numeric codes are stored in run folders, so they never change."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from enum import IntEnum, StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swarmcert.core.arrays import Array, as_rows
from swarmcert.core.errors import InputError
from swarmcert.proofs.tracing import escape_paths
from swarmcert.vehicles import VehicleModel
from swarmcert.vehicles.model import SWITCH, plans_of

MANOEUVRE = ("turn_rate", "switch_time", "then_turn_rate", "speed", "climb_rate")


class Verdict(IntEnum):
    # Zero, so that an unwritten entry never reads as SAFE.
    UNDETERMINED = 0
    SAFE = 1
    UNSAFE = 2


class Basis(StrEnum):
    """Why a verdict was given. A member's code is its position here."""

    MISSING_DATA = "missing_data"
    OUT_OF_REACH = "out_of_reach"
    VALUE = "value"
    ESCAPE = "escape"
    MARGIN = "margin"
    SEVERAL_PURSUERS = "several_pursuers"
    REMOVED = "removed"
    OBSTACLE = "obstacle"
    OVER_LIMIT = "over_limit"
    UNKNOWN_HEADING = "unknown_heading"
    UNCERTAINTY = "uncertainty"
    NOT_CERTIFIED = "not_certified"

    @property
    def code(self) -> int:
        return _CODES[self]

    @property
    def reason(self) -> str:
        return _REASONS[self]


_CODES = {basis: code for code, basis in enumerate(Basis)}
_REASONS = {
    Basis.MISSING_DATA: "The agent, or a pursuer that may be near, was not seen.",
    Basis.OUT_OF_REACH: "Nothing can reach the agent within the horizon. Proved.",
    Basis.VALUE: "The value function decides: against one pursuer, the outcome is beyond doubt.",
    Basis.ESCAPE: "One plan clears every pursuer and obstacle. Proved.",
    Basis.MARGIN: "Too close to call: neither an escape nor a forced capture was found.",
    Basis.SEVERAL_PURSUERS: "Each pursuer alone can be dodged, but no escape from all of them was found.",
    Basis.REMOVED: "Captured earlier, and out of play.",
    Basis.OBSTACLE: "An obstacle blocks every escape that was tried; if UNSAFE, it cannot be missed at all.",
    Basis.OVER_LIMIT: "The agent, or a pursuer that may be near, has a speed outside its limits.",
    Basis.UNKNOWN_HEADING: "A heading is unknown, and no escape serves for all that it may be.",
    Basis.UNCERTAINTY: "There would be an escape, but for the delay, the errors or the gusts.",
    Basis.NOT_CERTIFIED: "The run has nothing to certify against, so nothing is claimed.",
}


class Flight(NamedTuple):
    """What the plans of some agents start from."""

    members: slice
    evader: VehicleModel
    horizon: float
    states: Array
    holding: Array | None


class _Derived:
    """A field that, if it is not given, is worked out on first use."""

    def __init__(self, derive: Callable[[Certificate], Array]) -> None:
        self._derive = derive

    def __set_name__(self, owner: type, name: str) -> None:
        self._key = f"_{name}"

    def __set__(self, certificate: Certificate, given: Array | None) -> None:
        vars(certificate)[self._key] = given

    def __get__(self, certificate: Certificate | None, owner: type | None = None) -> Any:
        if certificate is None:
            return None
        if vars(certificate)[self._key] is None:
            vars(certificate)[self._key] = self._derive(certificate)
        return vars(certificate)[self._key]


def manoeuvres(plan: Array, flights: Iterable[Flight]) -> Array:
    """`Certificate.manoeuvre`, from plans (..., agents, 7)."""
    rows = plan.take([0, 3, 4, 2, 1], axis=-1)
    rows[np.nonzero(np.abs(plan[..., 2] - plan[..., 6]) > 0)] = np.nan
    for flight in flights:
        if not flight.evader.steers:
            rows[..., flight.members, :] = np.nan
    return rows.view([(name, rows.dtype) for name in MANOEUVRE])[..., 0]


def _plan(certificate: Certificate) -> Array:
    if (records := vars(certificate)["_manoeuvre"]) is None:
        return np.full((len(certificate.verdict), 7), np.nan)
    turn, switch, then, speed, climb = (records[name] for name in MANOEUVRE)
    return np.column_stack([turn, climb, speed, switch, then, climb, speed])


@dataclass(frozen=True)
class Certificate:
    """One entry per agent."""

    verdict: Array
    """int8 codes of `Verdict`."""
    basis_code: Array
    value: Array
    """The least pairwise value, or what a proof shows. Infinite with no threat, NaN for missing data."""
    threat: Array
    """The row of the pursuer in reach with that value, or -1."""
    bound: Array
    """A proved lower bound on the clearance of `plan` from everything at once; NaN where none was found."""
    manoeuvre: Any = _Derived(lambda self: manoeuvres(self.plan, self.flights))
    """`plan` as records of `MANOEUVRE`, for a `Vehicle` that keeps one speed. Otherwise NaN."""
    plan: Any = _Derived(_plan)
    """Rows of three controls, the time of a switch, and three more controls. It begins after the delay."""
    time_to_act: Array | None = None
    """If it was asked for: how much longer the agent may go on as it is and still have an escape."""
    flights: Any = field(default=(), repr=False)
    """A `Flight` for each flock, from which `path` works."""

    @cached_property
    def basis(self) -> Array:
        """Strings, equal to the members of `Basis`."""
        return np.array([basis.value for basis in Basis])[self.basis_code]

    def withheld(self) -> Certificate:
        """For a run with no threat, in which SAFE would claim something that was never asked."""
        safe = self.verdict == Verdict.SAFE
        verdict, basis = self.verdict.copy(), self.basis_code.copy()
        verdict[safe], basis[safe] = Verdict.UNDETERMINED, Basis.NOT_CERTIFIED.code
        return replace(self, verdict=verdict, basis_code=basis)

    def path(self, times: ArrayLike, agents: ArrayLike | None = None) -> Array:
        """Each SAFE agent's proved escape at `times` from now: (agents, times, 3), and NaN for the others.

        `agents` picks some rows, which saves time and memory in a large flock.
        """
        times = as_rows(np.reshape(times, (-1, 1)), "times", ("time",))[:, 0]
        chosen = np.arange(len(self.verdict))[slice(None) if agents is None else np.asarray(agents)].ravel()
        paths = np.full((len(chosen), len(times), 3), np.nan)
        for members, evader, horizon, states, holding in self.flights:
            if ((times < 0) | (times > horizon * (1 + 1e-9))).any():
                raise InputError(
                    f"times runs from {times.min():g} to {times.max():g}; escapes are proved from 0 "
                    f"to {horizon:g}"
                )
            own = (members.start <= chosen) & (chosen < members.stop) & (self.verdict[chosen] == Verdict.SAFE)
            rows, local = chosen[own], chosen[own] - members.start
            held = None if holding is None else holding[local]
            # With nothing in reach any path will do, so it goes on as it is.
            onward = evader.within_limits(evader.steady(states[local]) if held is None else held)
            free = (self.basis_code[rows] == Basis.OUT_OF_REACH.code) & np.isnan(self.plan[rows, SWITCH])
            plans = np.where(free[:, None], plans_of(onward, horizon, onward), self.plan[rows])
            found = escape_paths(evader, states[local], held, plans, times)
            paths[own] = np.where(np.isnan(plans[:, SWITCH, None, None]), np.nan, found)
        return paths
