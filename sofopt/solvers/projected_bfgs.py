"""BFGS along a set of equations, with Newton steps back onto it, on many starts at once.

Each round evaluates one point of every start that is still running. That point is then either
pulled back towards the equations, accepted, or given up for a shorter step. Every accepted
point is feasible to first order, so the method can stop at any time.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from typing_extensions import override

from sofopt.aliases import Array
from sofopt.budget import Budget
from sofopt.formulations.program import Derivatives, Program
from sofopt.solvers.base import Outcome, Solver

_WINDOW = 15


class ProjectedBfgs(Solver):
    """The solver ``projected-bfgs``, for programs with equalities only."""

    stacks = True

    @override
    def validate(self) -> None:
        self._validate_numbers(("max_evaluations", "tol", "hopeless"))

    @override
    def refusal(self, program: Program) -> str | None:
        if program.inequalities.any() or not len(program.lower):
            return "needs a program with equations and no inequalities"
        return None

    @override
    def solve(self, program: Program, budget: Budget) -> Outcome:
        return next(self.solve_all([program], budget))

    @override
    def solve_all(self, programs: Iterable[Program], budget: Budget) -> Iterator[Outcome]:
        began, programs = time.perf_counter(), list(programs)
        if len({(program.start.shape, program.parameters.shape) for program in programs}) != 1:
            yield from super().solve_all(programs, budget)
            return
        parameters = np.array([program.parameters for program in programs])

        def evaluate(x: Array, lanes: Array) -> Derivatives:
            return programs[0].functions.evaluate_stack(x, parameters[lanes])

        descent = _Descent(np.array([program.start for program in programs]), evaluate)
        descent.run(budget, **self.options)
        descent.settle()
        seconds = (time.perf_counter() - began) / len(programs)
        for x, done, *counts in zip(
            descent.x,
            descent.converged.tolist(),
            descent.steps.tolist(),
            descent.evaluations.tolist(),
            strict=True,
        ):
            yield Outcome(
                x, done, "converged" if done else "stopped", counts[0], counts[1], seconds
            )


class _Descent:
    """The state of every start: `x` is its last accepted point, `trial` the next to evaluate."""

    def __init__(self, x: Array, evaluate: Callable[[Array, Array], Derivatives]) -> None:
        count, size = x.shape
        self.evaluate, self.x, self.trial = evaluate, x, x.copy()
        self.cost, self.gradient = np.full(count, np.inf), np.zeros_like(x)
        self.step, self.slope = np.zeros_like(x), np.zeros(count)
        self.miss = np.full(count, np.inf)
        self.inverse_hessian = np.tile(np.eye(size), (count, 1, 1))
        self.live, self.converged = np.ones(count, bool), np.zeros(count, bool)
        self.steps, self.evaluations, self.failures = np.zeros((3, count), int)

    def run(
        self, budget: Budget, max_evaluations: int = 1000, tol: float = 1e-9, hopeless: float = 0.0
    ) -> None:
        """Iterate. Starts that at their pace cannot catch up with the best are given up."""
        earlier = self.cost.copy()
        for round_ in range(1, int(max_evaluations) + 1):
            if not self.live.any() or budget.spent:
                break
            self._advance(np.flatnonzero(self.live), tol)
            if round_ % _WINDOW == 0:
                pace = earlier - self.cost
                self.converged |= self.live & (pace < 100 * tol) & (pace > 0)
                self.live &= ~self.converged & ~(
                    hopeless * (self.cost - self.cost.min()) > pace + 1e-5 * hopeless * 10
                )
                earlier = self.cost.copy()

    def settle(self) -> None:
        """Take Newton steps onto the equations for as long as they help."""
        lanes, trial = np.arange(len(self.x)), self.x.copy()
        best = np.full(len(lanes), np.inf)
        while len(lanes):
            _, _, miss, newton, _ = self._linearise(trial, lanes)
            better = miss < 0.5 * best[lanes]
            self.x[lanes[better]], best[lanes[better]] = trial[better], miss[better]
            going = better & (miss > 1e-14)
            lanes, trial = lanes[going], (trial + newton)[going]

    def _linearise(self, x: Array, lanes: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Return cost, gradient, miss, the Newton step, and orthonormal rows normal to the set."""
        self.evaluations[lanes] += 1
        cost, gradient, rows, jacobian = self.evaluate(x, lanes)
        broken = ~np.isfinite(
            cost + gradient.sum(axis=1) + rows.sum(axis=1) + jacobian.sum(axis=(1, 2))
        )
        jacobian[broken], gradient[broken] = 0, 0
        U, values, normals = np.linalg.svd(jacobian, full_matrices=False)
        kept = values > 1e-11 * values[:, :1]
        newton = -((rows[:, None] @ U) * (kept / (values + ~kept))[:, None] @ normals)[:, 0]
        miss = np.where(broken, np.inf, abs(rows).max(axis=1))
        return cost, gradient, miss, newton, normals * kept[:, :, None]

    def _advance(self, lanes: Array, tol: float) -> None:
        cost, gradient, miss, newton, normals = self._linearise(self.trial[lanes], lanes)
        shift, slope = np.vecdot(gradient, newton), self.slope[lanes]
        fresh = np.isinf(self.cost[lanes])
        small = np.vecdot(newton, newton) < 1e-2 * np.vecdot(self.step[lanes], self.step[lanes])
        near = (miss < 1e-9) | ((miss < 1e-3) & small & (abs(shift) < -0.3 * slope) & ~fresh)
        stalled = ~(miss < 0.7 * self.miss[lanes])
        near |= stalled & (miss < 1e-6)
        lower = cost + shift <= self.cost[lanes] + 1e-4 * slope
        accept, correct = near & lower, ~near & ~stalled & ((miss < 1) | fresh)

        corrected = lanes[correct]
        self.trial[corrected] += newton[correct]
        self.miss[corrected] = miss[correct]
        if accept.any():
            point = self.trial[lanes] + newton
            parts = (part[accept] for part in (point, cost + shift, gradient, normals))
            self._accept(lanes[accept], *parts, tol=tol)
        failed = lanes[~accept & ~correct]
        if len(failed):
            self.live[failed] &= np.isfinite(self.cost[failed]) & (self.failures[failed] < 8)
            self.failures[failed] += 1
            self.step[failed] *= 0.3
            self.slope[failed] *= 0.3
            # Repeated failure may mean that the cost at x was estimated too low: measure it.
            doubted = failed[self.failures[failed] == 3]
            self.cost[doubted], self.step[doubted] = np.inf, 0
            self.trial[failed], self.miss[failed] = self.x[failed] + self.step[failed], np.inf

    def _accept(
        self, lanes: Array, x: Array, cost: Array, gradient: Array, normals: Array, *, tol: float
    ) -> None:
        def along(vectors: Array) -> Array:
            return vectors - (vectors[:, None] @ normals.mT @ normals)[:, 0]

        gradient, W = along(gradient), self.inverse_hessian[lanes]
        s, y = along(x - self.x[lanes]), gradient - along(self.gradient[lanes])
        moved = np.isfinite(self.cost[lanes])
        curvature, length = np.vecdot(s, y), np.sqrt(np.vecdot(s, s))
        convex = moved & (curvature > 1e-10 * length * np.sqrt(np.vecdot(y, y)))
        rho = convex / np.where(convex, curvature, 1.0)
        Wy = (W @ y[:, :, None])[:, :, 0]
        # BFGS is slow to recover from steps that are too short, so they are scaled up at once.
        ratio = np.where(convex, curvature / (np.vecdot(y, Wy) + 1e-300), 1 + moved)
        ratio = np.where(self.steps[lanes] <= 1, ratio, np.clip(ratio, 1.0, 2.0))
        W, Wy = W * ratio[:, None, None], Wy * ratio[:, None]
        half = ((1 + rho * np.vecdot(y, Wy)) / 2)[:, None] * s - Wy
        update = (rho[:, None] * s)[:, :, None] * half[:, None, :]
        W += update + update.mT

        step = -along((W @ gradient[:, :, None])[:, :, 0])
        size = np.sqrt(np.vecdot(step, step)) + 1e-300
        first = 0.1 * (np.sqrt(np.vecdot(x, x)) + 0.1) * 0.1 ** np.minimum(self.failures[lanes], 3)
        factor = np.where(
            self.steps[lanes] == 0,
            first / size,
            np.minimum(1, np.where(moved, 4 * length, first) / size),
        )
        promise = np.vecdot(gradient, step)
        flat = np.vecdot(gradient, gradient) * (np.vecdot(x, x) + 1e-2) < tol**2 * 1e4
        done = flat | ((promise > -tol) & (self.steps[lanes] > 3) & convex)
        self.converged[lanes], self.live[lanes] = done, ~done
        self.x[lanes], self.cost[lanes], self.gradient[lanes] = x, cost, gradient
        self.step[lanes], self.slope[lanes] = step * factor[:, None], promise * factor
        self.trial[lanes], self.miss[lanes] = x + self.step[lanes], np.inf
        self.inverse_hessian[lanes] = W
        self.failures[lanes] *= ~moved
        self.steps[lanes] += 1
