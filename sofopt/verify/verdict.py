"""Decide whether a gain solves a problem."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sofopt.aliases import Array
from sofopt.problem.problem import Problem
from sofopt.verify.basis import Basis
from sofopt.verify.closed_loop import ClosedLoop
from sofopt.verify.poles import POLE_TOLERANCE
from sofopt.wording import format_pole

CONSTRAINT_TOLERANCE = 1e-8
_ACTIVE_MARGIN = 1e-3


@dataclass(frozen=True)
class ConstraintReport:
    """How a gain stands against one constraint.

    Attributes
    ----------
    name : str
        The constraint's name.
    margin : float
        The room that is left, as a fraction of the bound. It is zero for an equality that
        holds, and negative where the constraint is broken.
    """

    name: str
    margin: float

    @property
    def satisfied(self) -> bool:
        """Whether the constraint holds."""
        return self.margin >= -CONSTRAINT_TOLERANCE

    @property
    def active(self) -> bool:
        """Whether it holds with next to no room."""
        return self.satisfied and self.margin <= _ACTIVE_MARGIN


@dataclass(frozen=True)
class Verdict:
    """What the check found."""

    closed: ClosedLoop
    constraints: tuple[ConstraintReport, ...]
    objective: float

    @property
    def faults(self) -> list[str]:
        """What is wrong with the gain, as phrases; empty if it solves the problem."""
        faults = []
        if not self.closed.error <= POLE_TOLERANCE:
            faults.append(f"misses the poles by {self.closed.error:.2g} (relative)")
        elif len(strays := self.closed.strays):
            faults.append(f"puts a pole that should be stable at {format_pole(strays[0])}")
        for report in self.constraints:
            if not report.satisfied:
                faults.append(f"breaks {report.name!r} by {-report.margin:.2g} (relative)")
        return faults

    @property
    def solved(self) -> bool:
        """Whether the gain solves the problem."""
        return not self.faults

    @property
    def miss(self) -> float:
        """How far the gain is from solving the problem, for ranking failures."""
        return self.closed.error + sum(max(0.0, -report.margin) for report in self.constraints)


def verify(problem: Problem, K: Array, hint: Basis | None = None) -> Verdict | None:
    """Return the verdict on a gain; None if it closes no loop at all."""
    try:
        with np.errstate(all="ignore"):
            closed = ClosedLoop(problem, K, hint)
            margins = {name: item.margin(closed) for name, item in problem.requirements.items()}
            for pole, lengths in problem.jordan.items():
                margins[f"Jordan chains of {format_pole(pole)}"] = _chain_margin(
                    closed, pole, lengths
                )
            objective = problem.objective.measure(closed)
    except np.linalg.LinAlgError:
        return None
    reports = tuple(
        ConstraintReport(name, -math.inf if math.isnan(margin) else float(margin))
        for name, margin in margins.items()
    )
    return Verdict(closed, reports, math.inf if math.isnan(objective) else objective)


def _chain_margin(closed: ClosedLoop, pole: complex, lengths: tuple[int, ...]) -> float:
    chains = closed.basis.form.chains if closed.basis else ()
    nearest = min((chain.pole for chain in chains), key=lambda own: abs(own - pole), default=None)
    found = sorted((chain.length for chain in chains if chain.pole == nearest), reverse=True)
    return 0.0 if tuple(found) == lengths else -1.0
