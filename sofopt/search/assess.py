"""Put a point before the independent check."""

from __future__ import annotations

import math
from dataclasses import dataclass

from sofopt.formulations.program import Point
from sofopt.prepare.reduced import Reduced
from sofopt.search.polish import sharpened
from sofopt.verify.basis import Basis
from sofopt.verify.poles import POLE_TOLERANCE
from sofopt.verify.verdict import Verdict, verify


@dataclass(frozen=True)
class Attempt:
    """The best point that one start gave, what the check found there, and what it cost."""

    point: Point
    solved: bool
    objective: float = math.inf
    miss: float = math.inf
    status: str = "no feasible start"
    iterations: int = 0
    evaluations: int = 0
    build_time: float = 0.0
    solve_time: float = 0.0
    verdict: Verdict | None = None

    def __getstate__(self) -> dict[str, object]:
        # A verdict holds the whole problem, and the receiving process checks for itself.
        return self.__dict__ | {"verdict": None}

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better: solved ones by objective, then the others by their miss."""
        return not self.solved, self.objective if self.solved else self.miss


def user_basis(reduced: Reduced, point: Point) -> Basis | None:
    """Return the point's X in the user's units, if it has one."""
    if point.X is None:
        return None
    return Basis(point.X * reduced.units.states[:, None], reduced.user_form(point.form))


def judge(reduced: Reduced, point: Point) -> Verdict | None:
    """Return the independent check's verdict on a point, mapped back to the user's units."""
    return verify(reduced.problem, reduced.user_gain(point.k), user_basis(reduced, point))


def assess(reduced: Reduced, point: Point, accuracy: float = POLE_TOLERANCE / 10) -> Attempt:
    """Return a point as an attempt of its own, sharpened if it nearly has the accuracy."""
    verdict = judge(reduced, point)
    if verdict is None:
        return Attempt(point, False)
    if len(verdict.closed.strays):
        accuracy = 0.0
    for sharper in sharpened(reduced, point) if accuracy < verdict.closed.error < 1e-2 else ():
        other = judge(reduced, sharper)
        if other is None or other.closed.error >= verdict.closed.error:
            continue
        ceiling = verdict.objective + 1e-6 * abs(verdict.objective)
        if not verdict.solved or (other.solved and other.objective <= ceiling):
            point, verdict = sharper, other
            if verdict.closed.error <= accuracy:
                break
    return Attempt(point, verdict.solved, verdict.objective, verdict.miss, verdict=verdict)
