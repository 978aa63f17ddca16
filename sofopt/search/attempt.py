"""One start: build, solve, polish and check."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sofopt.budget import Budget, Ration
from sofopt.errors import InvalidInputError
from sofopt.formulations.base import MARGIN
from sofopt.formulations.program import Point, Program
from sofopt.prepare.reduced import Reduced
from sofopt.search.polish import polish, sharpened
from sofopt.search.route import Route
from sofopt.solvers.base import Outcome
from sofopt.verify.basis import Basis
from sofopt.verify.poles import POLE_TOLERANCE
from sofopt.verify.verdict import Verdict, verify

_MAX_ROUNDS = 10
# Poles that are variables soon leave the nodes and the pairing that the program was built with.
_FRESH_ITERATIONS = 60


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


def judge(reduced: Reduced, point: Point) -> Verdict | None:
    """Return the independent check's verdict on a point, mapped back to the user's units."""
    hint = None
    if point.X is not None:
        hint = Basis(point.X * reduced.units.states[:, None], reduced.user_form(point.form))
    return verify(reduced.problem, reduced.user_gain(point.k), hint)


def assess(reduced: Reduced, point: Point, accuracy: float = POLE_TOLERANCE / 10) -> Attempt:
    """Return a point as an attempt of its own, sharpened if it nearly has the accuracy."""
    verdict = judge(reduced, point)
    if verdict is None:
        return Attempt(point, False)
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


def attempts(
    reduced: Reduced, route: Route, starts: list[Point], budget: Budget
) -> Iterator[Attempt]:
    """Yield the attempt from each start, solving them together if the solver can."""
    if not (route.solver.stacks and not route.formulation.declared and reduced.gains.count):
        yield from (attempt(reduced, route, start, budget) for start in starts)
        return
    programs = [_build(reduced, route, start, MARGIN) for start in starts]
    outcomes = route.solver.solve_all(programs, budget)
    for start, program, outcome in zip(starts, programs, outcomes, strict=True):
        best = assess(reduced, program.read(outcome.x))
        yield _charged(
            best if best.solved else _better(best, assess(reduced, start)), [outcome], 0.0
        )


def attempt(
    reduced: Reduced, route: Route, start: Point, budget: Budget, *, keep_start: bool = True
) -> Attempt:
    """Return the best checked point reached from a start.

    The program is built around its start, so it is built again where the solver ended: with
    more room if the check fails there, and for as long as an unsettled answer still improves.
    Without `keep_start` the start itself does not count, and the solver runs only once.
    """
    if keep_start and not (route.formulation.optimises and reduced.gains.count):
        return assess(reduced, start)
    # The closed-form solvers only descend, so their start matters only if they fail.
    checked = keep_start and route.formulation.declared
    best = assess(reduced, start) if checked else Attempt(start, False)
    outcomes, building, margin, point, failures = [], 0.0, MARGIN, start, 0
    moving = keep_start and not all(plant.targets.all_exact for plant in reduced.plants)
    rationed = moving and route.solver.name == route.formulation.solver
    for _ in range(_MAX_ROUNDS if keep_start else 1):
        if budget.spent or (best.solved and best.objective <= reduced.problem.objective.floor):
            break
        try:
            began = time.perf_counter()
            program = _build(reduced, route, point, margin)
            building += time.perf_counter() - began
            allowed = Ration(budget, _FRESH_ITERATIONS) if rationed else budget
            outcomes.append(outcome := route.solver.solve(program, allowed))
            reached = assess(reduced, program.read(polish(program, outcome.x)))
        except np.linalg.LinAlgError:
            break
        gain = best.objective - reached.objective if best.solved else math.inf
        best, point = _better(reached, best), reached.point
        failures = 0 if reached.solved else failures + 1
        if reached.solved:
            size = abs(reached.objective)
            rescale = 100 * size < gain < math.inf
            unsettled = rescale or not outcome.converged or _poles_meet(reduced, point)
            if not (unsettled and gain > 1e-3 * size and route.formulation.declared):
                break
            margin = max(MARGIN, margin / 100)
        elif reached.miss < 0.1 and program.inequalities.any() and margin < 1e-3:
            margin *= 100
        elif failures > (2 if rationed else reached.miss < 1e-2):
            break
    if keep_start and not (checked or best.solved):
        best = _better(best, assess(reduced, start))
    return _charged(best, outcomes, building)


def _poles_meet(reduced: Reduced, point: Point) -> bool:
    """Return whether two poles that are variables have met, and may want to become a pair."""
    for plant in reduced.plants:
        if not plant.targets.all_exact:
            poles = np.linalg.eigvals(plant.system.closed(reduced.gains.matrix(point.k)))
            gaps = abs(poles[:, None] - poles) + np.diag(np.full(len(poles), np.inf))
            if (gaps < 1e-2 * abs(poles)).any():
                return True
    return False


def _build(reduced: Reduced, route: Route, start: Point, margin: float) -> Program:
    scalar = {"export": True} if route.solver.needs_scalar_graph else {}
    program = route.formulation.build(reduced, start, margin, **scalar)
    if reason := route.solver.refusal(program):
        raise InvalidInputError(
            f"The solver {route.solver.name} {reason}, which the formulation "
            f"{route.formulation.name} does not give here. Use the solver {route.formulation.solver}."
        )
    return program


def _better(first: Attempt, second: Attempt) -> Attempt:
    return min(first, second, key=lambda one: one.rank)


def _charged(best: Attempt, outcomes: list[Outcome], building: float) -> Attempt:
    return replace(
        best,
        status=outcomes[-1].status if outcomes else "not optimised",
        iterations=sum(outcome.iterations for outcome in outcomes),
        evaluations=sum(outcome.evaluations for outcome in outcomes),
        build_time=building + sum(outcome.build_seconds for outcome in outcomes),
        solve_time=sum(outcome.seconds for outcome in outcomes),
    )
