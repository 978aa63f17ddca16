"""BFGS along a set of equations, with Newton steps back onto it, on many starts at once.

Each round tries one step for every start that is still running. Every accepted point meets the
equations, so the method can stop at any time.
"""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator

import numpy as np
from typing_extensions import override

from sofopt.aliases import Array
from sofopt.budget import Budget
from sofopt.formulations.program import Derivatives, Program
from sofopt.solvers.base import EquationSolver, Outcome
from sofopt.solvers.newton import least_norm

_WINDOW = 10
_MAX_DIFFERENCES = 40
_DIFFERENCE = 1e-6
_LIFETIME = 25
_MAX_NEWTON = 6
_ARRIVED = 1e-3
_FIRST_STEP = 0.2


class ProjectedBfgs(EquationSolver):
    """The solver ``projected-bfgs``, for programs with equalities only."""

    stacks = True

    @override
    def validate(self) -> None:
        self._validate_numbers(("max_rounds", "tol", "hopeless"))

    @override
    def solve(self, program: Program, budget: Budget) -> Outcome:
        return next(self.solve_all([program], budget))

    @override
    def solve_all(self, programs: Iterable[Program], budget: Budget) -> Iterator[Outcome]:
        began, programs = time.perf_counter(), list(programs)
        if any(program.functions != programs[0].functions for program in programs):
            yield from super().solve_all(programs, budget)
            return
        descent = _Descent(programs)
        descent.run(budget, **self.options)
        descent.settle()
        seconds = (time.perf_counter() - began) / len(programs)
        for lane, done in enumerate(descent.converged.tolist()):
            counts = int(descent.steps[lane]), int(descent.evaluations[lane])
            yield Outcome(
                descent.x[lane], done, "converged" if done else "stopped", *counts, seconds
            )


class _Descent:
    """The state of every start: its last accepted point `x`, and the `step` to try from there.

    Gradients and inverse Hessians are in each start's own coordinates u, with ``dx = frame du``.
    """

    def __init__(self, programs: list[Program]) -> None:
        self.functions = programs[0].functions
        self.x = np.array([program.start for program in programs])
        self.parameters = np.array([program.parameters for program in programs])
        count, size = self.x.shape
        self.cost, self.gradient = np.full(count, np.inf), np.zeros_like(self.x)
        self.step, self.slope = np.zeros_like(self.x), np.zeros(count)
        self.inverse_hessian = np.tile(np.eye(size), (count, 1, 1))
        self.frame = self.inverse_hessian @ self.functions.frame(size)
        self.live, self.converged = np.ones(count, bool), np.zeros(count, bool)
        self.steps, self.evaluations, self.failures, self.age = np.zeros((4, count), int)

    def run(
        self, budget: Budget, max_rounds: int = 1000, tol: float = 1e-9, hopeless: float = 0.0
    ) -> None:
        """Iterate. Starts that at their pace cannot catch up with the best are given up."""
        earlier = self.cost.copy()
        for round_ in range(int(max_rounds)):
            if not self.live.any() or budget.spent:
                break
            self._advance(np.flatnonzero(self.live), tol)
            if round_ % _WINDOW == 0:
                pace, earlier = earlier - self.cost, self.cost.copy()
                self.converged |= self.live & (pace < 100 * tol)
                self.live &= ~self.converged & ~(hopeless * (self.cost - self.cost.min()) > pace)

    def settle(self) -> None:
        """Take Newton steps onto the program's own equations for as long as they help."""
        lanes, trial = np.arange(len(self.x)), self.x.copy()
        best = np.full(len(lanes), np.inf)
        while len(lanes):
            rows, jacobian = self.functions.evaluate_stack(trial, self.parameters[lanes])[2:]
            miss = _miss(rows, jacobian)
            better = miss < 0.5 * best[lanes]
            self.x[lanes[better]], best[lanes[better]] = trial[better], miss[better]
            going = better & (miss > 1e-13)
            lanes, trial = lanes[going], trial[going] + least_norm(jacobian[going], rows[going])[0]

    def _restore(self, lanes: Array) -> tuple[Array, Array]:
        """Return the stepped points pulled back onto the equations, and the Newton steps taken."""
        x, taken = self.x[lanes] + self.step[lanes], np.full(len(lanes), np.inf)
        going, last = np.arange(len(lanes)), np.full(len(lanes), np.inf)
        for count in range(1, _MAX_NEWTON + 1):
            rows, jacobian = self.functions.restoring_stack(x[going], self.parameters[lanes[going]])
            miss = _miss(rows, jacobian)
            sound = np.isfinite(miss)
            going, arrived = going[sound], miss[sound] < _ARRIVED
            frame = self.frame[lanes[going]]
            step = least_norm(jacobian[sound] @ frame, rows[sound])[0]
            x[going] += _apply(frame, step)
            taken[going[arrived]], size = count, np.vecdot(step, step)
            shrinking, last[going] = size < last[going], size
            if not len(going := going[shrinking & ~arrived]):
                break
        return x, taken

    def _advance(self, lanes: Array, tol: float) -> None:
        x, taken = self._restore(lanes)
        good = np.isfinite(taken)
        self.evaluations[lanes] += 1
        if good.any():
            values = self.functions.evaluate_stack(x[good], self.parameters[lanes[good]])
            lower = values.cost <= (self.cost + 1e-4 * self.slope)[lanes[good]]
            lower &= np.isfinite(_miss(values.gradient, values.jacobian))
            good[good] = lower
            if lower.any():
                values = Derivatives(*(part[lower] for part in values))
                # A step that was hard to pull back, or that had to be cut, must not grow much.
                growth = np.where(self.failures[lanes] > 0, 1.0, np.where(taken > 4, 1.2, 3.0))
                self._accept(lanes[good], x[good], values, growth[good], tol)
        failed = lanes[~good]
        self.failures[failed] += 1
        self.live[failed] = np.isfinite(self.cost[failed]) & (self.failures[failed] < 10)
        self.step[failed] *= 0.3
        self.slope[failed] *= 0.3

    def _accept(
        self, lanes: Array, x: Array, values: Derivatives, growth: Array, tol: float
    ) -> None:
        s = np.linalg.solve(self.frame[lanes], (x - self.x[lanes])[..., None])[..., 0]
        reach = growth * np.sqrt(np.vecdot(s, s))
        self._renew(lanes, x)
        # A lone start is often a warm one, and a stack of differences costs about one step.
        measured = len(self.x) == 1 and not self.steps[0] and x.shape[1] <= _MAX_DIFFERENCES
        if measured:
            self.inverse_hessian[0] = self._measured(x[0])
        frame, age = self.frame[lanes], self.age[lanes]
        normals = least_norm(values.jacobian @ frame, values.constraints)[1]

        def along(vectors: Array) -> Array:
            return vectors - (vectors[:, None] @ normals.mT @ normals)[:, 0]

        gradient = along(_apply(frame.mT, values.gradient))
        y = gradient - along(self.gradient[lanes])
        W, curved = _updated(self.inverse_hessian[lanes], along(s), y, age)
        step = -along(_apply(W, gradient))
        size, promise = np.sqrt(np.vecdot(step, step)) + 1e-300, np.vecdot(gradient, step)
        first = np.minimum(1, _FIRST_STEP / size) if measured else _FIRST_STEP / size
        factor = np.where(age > 0, np.minimum(1, reach / size), first)
        done = (size < 1e-12) | ((promise > -tol) & (age > 1) & curved)
        self.converged[lanes], self.live[lanes] = done, ~done
        self.x[lanes], self.cost[lanes], self.gradient[lanes] = x, values.cost, gradient
        self.step[lanes], self.slope[lanes] = (
            _apply(frame, step) * factor[:, None],
            promise * factor,
        )
        self.inverse_hessian[lanes], self.failures[lanes] = W, 0
        self.steps[lanes] += 1
        self.age[lanes] += 1

    def _renew(self, lanes: Array, x: Array) -> None:
        """Restart slow starts in coordinates that suit the place which they have reached."""
        old = self.age[lanes] >= _LIFETIME
        if old.any() and (frames := self.functions.local_frames(x[old])) is not None:
            self.frame[lanes[old]], self.age[lanes[old]] = frames, 0
            self.inverse_hessian[lanes[old]] = np.eye(x.shape[1])

    def _measured(self, x: Array) -> Array:
        """Return a lone start's inverse Hessian along the equations, by differences."""
        frame, size = self.frame[0], len(x)

        def projected(points: Array) -> tuple[Array, Array]:
            values = self.functions.evaluate_stack(points, self.parameters.repeat(len(points), 0))
            normals = least_norm(np.nan_to_num(values.jacobian) @ frame, values.constraints)[1]
            projectors = np.eye(size) - normals.mT @ normals
            return projectors, _apply(projectors, values.gradient @ frame)

        (projector,), gradient = projected(x[None])
        changes = projected(x + _DIFFERENCE * (frame @ projector).T)[1] - gradient
        H = np.nan_to_num(changes @ projector) / _DIFFERENCE
        values, vectors = np.linalg.eigh((H + H.T) / 2)
        values = np.maximum(abs(values), 1e-6 * abs(values).max() + 1e-12)
        return projector @ (vectors / values) @ vectors.T @ projector


def _updated(W: Array, s: Array, y: Array, age: Array) -> tuple[Array, Array]:
    """Return the inverse Hessians after the BFGS update, and where the curvature allowed one."""
    curvature = np.vecdot(s, y)
    curved = (age > 0) & (curvature > 1e-10 * np.sqrt(np.vecdot(s, s) * np.vecdot(y, y)))
    rho, Wy = curved / np.where(curved, curvature, 1.0), _apply(W, y)
    # BFGS is slow to recover from steps that are too short, so they are scaled up at once.
    ratio = np.where(curved, curvature / (np.vecdot(y, Wy) + 1e-300), 1 + (age > 0))
    ratio = np.where(age <= 1, ratio, np.clip(ratio, 1.0, 2.0))
    W, Wy = W * ratio[:, None, None], Wy * ratio[:, None]
    half = ((1 + rho * np.vecdot(y, Wy)) / 2)[:, None] * s - Wy
    update = (rho[:, None] * s)[:, :, None] * half[:, None, :]
    return W + update + update.mT, curved


def _apply(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _miss(rows: Array, jacobian: Array) -> Array:
    """Return the largest of each row's entries, or NaN where the Jacobian is not finite."""
    return abs(rows).max(axis=1) + 0 * jacobian.sum(axis=(1, 2))
