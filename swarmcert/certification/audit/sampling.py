"""The audit of a run: sample its verdicts, favouring narrow calls, and play each one out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import betaincinv

from swarmcert.certification import Basis, FrameCertifier, Verdict
from swarmcert.certification.audit.trial import OPPONENTS, Claims, try_claims
from swarmcert.certification.stream import flock_game, pursuers_in, restored
from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.settings import Settings
from swarmcert.core.wording import percent
from swarmcert.solver import SolverSettings

_CONFIDENCE = 0.95
_BATCH = 10_000
_LISTED = 10


class AuditSettings(Settings):
    samples: int = Field(ge=1, le=10_000_000)
    seed: int = Field(ge=0)
    margin: float | None


class Finding(NamedTuple):
    """A verdict that play contradicted. `clearance` is the least distance from capture."""

    time: float
    agent: str
    basis: str
    opponent: str
    clearance: float


@dataclass(frozen=True)
class AuditReport:
    safe: int
    """How many SAFE agent-frames were played."""
    unsafe: int
    caught: tuple[Finding, ...]
    """SAFE agents that a pursuer captured, or that hit an obstacle."""
    escaped: tuple[Finding, ...]
    """UNSAFE agents that the optimal pursuer missed."""
    random_rounds: int
    closest: float
    """The least clearance of any SAFE agent."""
    undetermined: float
    """The share of all of the run's agent-frames."""
    undetermined_in_reach: float

    @property
    def violations(self) -> int:
        return len(self.caught)

    @property
    def violation_bound(self) -> float:
        """The Clopper-Pearson 95% upper bound on the share of SAFE verdicts like those sampled that fail."""
        held = self.safe - self.violations
        return float(betaincinv(self.violations + 1, held, _CONFIDENCE)) if held else 1.0

    def lines(self) -> list[str]:
        def listed(findings: tuple[Finding, ...]) -> list[str]:
            return [
                f"  t = {time:g}, agent {agent} ({basis}), against {opponent}: clearance {clearance:.3g}"
                for time, agent, basis, opponent, clearance in findings[:_LISTED]
            ] + [f"  and {len(findings) - _LISTED:,} more"] * (len(findings) > _LISTED)

        lines = [
            f"SAFE: {self.violations:,} of {self.safe:,} agent-frames caught by optimal, "
            f"proportional-navigation, foresighted or random pursuers ({self.random_rounds:,} random each), "
            "or by an obstacle",
            *listed(self.caught),
        ]
        if self.safe:
            lines.append(
                f"  failure rate at most {100 * self.violation_bound:.3g}% with {_CONFIDENCE:.0%} "
                f"confidence, if the samples are independent; least clearance {self.closest:.3g}"
            )
        return [
            *lines,
            f"UNSAFE: {len(self.escaped):,} of {self.unsafe:,} agent-frames escaped the optimal pursuer",
            *listed(self.escaped),
            f"UNDETERMINED: {percent(self.undetermined)} of the run, and "
            f"{percent(self.undetermined_in_reach)} of the agent-frames in a pursuer's reach",
        ]


def _sample(run: Any, settings: AuditSettings, random: np.random.Generator) -> Claims | None:
    """A weighted sample without replacement."""
    roster = run.roster
    games = [flock_game(roster, flock) for flock in range(len(roster.flocks))]
    radius = np.repeat([game.capture_radius if game else 1.0 for game in games], roster.flock_sizes)
    kept: list[tuple[Array, Claims]] = []
    threshold, pending = np.inf, 0

    def merged() -> tuple[Array, Claims]:
        keys = np.concatenate([keys for keys, _ in kept])
        best = np.sort(np.argsort(keys)[: settings.samples])
        return keys[best], Claims(
            *map(np.concatenate, zip(*(claims for _, claims in kept), strict=True))
        ).take(best)

    for index in range(len(run)):
        verdict, basis, value = run.verdicts(index), run.row("basis", index), run.row("value", index)
        present, far = basis != Basis.REMOVED.code, basis == Basis.OUT_OF_REACH.code
        if settings.margin is not None:
            gained = present & (verdict != Verdict.SAFE) & (value > settings.margin)
            verdict = np.where(gained, Verdict.SAFE, verdict)
            basis = np.where(gained, Basis.VALUE.code, basis)
        # The smallest exponential keys, each divided by its weight, are a weighted sample.
        # A plan that barely clears is a narrow call too, though a better one may exist.
        narrowest = np.fmin(np.abs(value), 4 * np.abs(run.row("bound", index)) + radius / 2)
        width = np.where(far, 1e3, np.fmin(narrowest / radius, 30))
        keys = random.exponential(size=len(verdict)) * (0.5 + width) ** 2
        rows = np.flatnonzero(present & (verdict != Verdict.UNDETERMINED) & (keys < threshold))
        if not len(rows):
            continue
        frame, stored = run.frame(index), run.certificate(index)
        claimed = {"verdict": verdict, "basis_code": basis, "value": value, "threat": stored.threat}
        certificate = restored(roster, frame, **claimed, bound=stored.bound, plan=stored.plan)
        kept.append((keys[rows], Claims.of(certificate, rows, pursuers_in(frame, roster.games[0]), index)))
        if (pending := pending + len(rows)) > 2 * settings.samples:
            kept, pending = [merged()], settings.samples
            threshold = kept[0][0].max()
    return merged()[1] if kept else None


def audit_run(run: Any, settings: AuditSettings, progress: Callable[[int, int], None] | None) -> AuditReport:
    """`run` is a `Run`, which lies above this package."""
    roster, random = run.roster, np.random.default_rng(settings.seed)
    if not roster.has_threats or not roster.agent_count:
        raise InputError(
            f"{run.path} has no verdicts to audit; give a run with agents, and a pursuer or an obstacle"
        )
    claims, totals = _sample(run, settings, random), run.summary["verdicts"]
    shares = totals["shares"][Verdict.UNDETERMINED.name], totals["undetermined_in_reach"]
    if claims is None:
        return AuditReport(0, 0, (), (), 0, math.inf, *shares)

    # Whatever gave the verdicts, both sides play by the table that converges.
    resolution = run.solver.resolution if run.solver.method == "march" else 1.0
    certifier = FrameCertifier(roster, SolverSettings(resolution=max(resolution, 1.0)))
    total = len(claims.agent)
    rounds, done = math.ceil(settings.samples / total), 0
    clearance = np.empty((total, len(OPPONENTS)))
    for flock, members in enumerate(map(roster.members, range(len(roster.flocks)))):
        own = np.flatnonzero((members.start <= claims.agent) & (claims.agent < members.stop))
        for start in range(0, len(own), size := max(1, _BATCH // rounds)):
            rows = own[start : start + size]
            clearance[rows] = try_claims(
                certifier.values_for(flock), claims.take(rows), certifier.field, random, rounds
            )
            done += len(rows)
            if progress:
                progress(done, total)

    safe, least = claims.verdict == Verdict.SAFE, clearance.min(axis=1)

    def findings(wrong: Array) -> tuple[Finding, ...]:
        return tuple(
            Finding(
                float(run.times[claims.frame[row]]),
                str(roster.agent_ids[claims.agent[row]] if roster.agent_ids else claims.agent[row]),
                list(Basis)[claims.basis_code[row]].value,
                OPPONENTS[clearance[row].argmin()],
                float(least[row]),
            )
            for row in sorted(np.flatnonzero(wrong), key=lambda row: -abs(least[row]))
        )

    caught, escaped = findings(safe & (least <= 0)), findings(~safe & (least > 0))
    closest = float(least[safe].min(initial=np.inf))
    return AuditReport(int(safe.sum()), int((~safe).sum()), caught, escaped, rounds, closest, *shares)
