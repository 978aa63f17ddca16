"""One start: build, solve, polish and check."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sofopt.aliases import Array
from sofopt.budget import Budget
from sofopt.errors import InvalidInputError
from sofopt.formulations.base import MARGIN
from sofopt.formulations.program import Point, Program
from sofopt.prepare.reduced import Reduced
from sofopt.search.route import Route
from sofopt.solvers.base import Outcome
from sofopt.verify.basis import Basis
from sofopt.verify.verdict import Verdict, verify

_MAX_ROUNDS = 8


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


def assess(reduced: Reduced, point: Point) -> Attempt:
    """Return a point as an attempt of its own."""
    verdict = judge(reduced, point)
    if verdict is None:
        return Attempt(point, False)
    return Attempt(point, verdict.solved, verdict.objective, verdict.miss)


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
    more room if the check fails there, and for as long as poles that are variables gain by it.
    Without `keep_start` the start itself does not count, and the solver runs only once.
    """
    best = assess(reduced, start) if keep_start else Attempt(start, False)
    if keep_start and not (route.formulation.optimises and reduced.gains.count):
        return best
    outcomes, building, margin, point = [], 0.0, MARGIN, start
    moving = not reduced.targets.all_exact or len(reduced.plants) > 1
    for _ in range(_MAX_ROUNDS if keep_start else 1):
        if budget.spent or (best.solved and best.objective <= reduced.problem.objective.floor):
            break
        try:
            began = time.perf_counter()
            program = _build(reduced, route, point, margin)
            building += time.perf_counter() - began
            outcomes.append(outcome := route.solver.solve(program, budget))
            reached = assess(reduced, program.read(polish(program, outcome.x)))
        except np.linalg.LinAlgError:
            break
        gain = best.objective - reached.objective if best.solved else math.inf
        best, point = _better(reached, best), reached.point
        if reached.solved:
            far = gain > 10 * abs(reached.objective) and route.formulation.declared
            if not (
                gain > 1e-4 * abs(reached.objective) and (moving or (far and math.isfinite(gain)))
            ):
                break
        elif reached.miss < 0.1 and program.inequalities.any() and margin < 1e-3:
            margin *= 100
        elif reached.miss > 1e-2 or len(outcomes) > 1:
            break
    return _charged(best, outcomes, building)


def polish(program: Program, x: Array) -> Array:
    """Return `x` after Newton steps onto the equations, and any inequality that it breaks."""
    best, least = x, math.inf
    held = program.lower == program.upper
    for _ in range(8 if len(held) and len(x) else 0):
        _, _, rows, jacobian = program.evaluate(x)
        held |= program.inequalities & (rows > 0)
        miss = abs(rows[held]).max(initial=0)
        if not (miss < 0.5 * least and np.isfinite(jacobian).all()):
            break
        best, least = x, miss
        if miss < 1e-14:
            break
        x = x - np.linalg.lstsq(jacobian[held], rows[held], rcond=1e-13)[0]
    return best


def _build(reduced: Reduced, route: Route, start: Point, margin: float) -> Program:
    program = route.formulation.build(reduced, start, margin)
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
