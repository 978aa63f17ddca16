"""The default search against the papers' set-up, on a folder of problem files."""

import json

import casadi
import numpy as np
from common import closed_loop, header, row, sensitivities, timed
from scipy.linalg import block_diag
from scipy.optimize import linear_sum_assignment

import sofopt as so

STARTS, ITERATIONS, SLACK = 8, 200, 1.001


def against_the_papers(folder):
    header("Problem", "Best known", "Baseline", "CPU, s", "sofopt", "CPU, s")
    totals = np.zeros((2, 3))
    for name, problem, known in problems(folder):
        runs = [timed(method, problem) for method in (baseline, ours)]
        values = [condition(problem, gains) for gains, _ in runs]
        best = known or min(values)
        for total, value, (_, seconds) in zip(totals, values, runs, strict=True):
            total += np.isfinite(value), np.isfinite(value) and value <= SLACK * best, seconds
        row(name, best, values[0], runs[0][1], values[1], runs[1][1])
    print()
    header("", "Placed", "At the best known value", "CPU, s")
    for label, (placed, reached, seconds) in zip(("Baseline", "sofopt"), totals, strict=True):
        row(label, int(placed), int(reached), seconds)
    print(f"\nThe baseline takes {totals[0, 2] / totals[1, 2]:.1f} times as long.")


def problems(folder):
    if folder is None:
        return [(name, so.load(name), None) for name in ("elfaiz-1", "elfaiz-3", "elfaiz-4")]
    listing = folder / "expected.jsonl"
    lines = map(json.loads, listing.read_text().splitlines() if listing.exists() else [])
    expected = {line["name"]: line for line in lines}
    return [
        (path.stem, so.load(path), expected.get(path.stem, {}).get("at_most"))
        for path in sorted([*folder.glob("*.json"), *folder.glob("*.toml")])
        if not expected.get(path.stem, {}).get("open")
    ]


def ours(problem):
    try:
        return [problem.solve().K]
    except so.SofoptError:
        return []


def baseline(problem):
    """Return the gains from X, its inverse and K as variables, and IPOPT from random starts."""
    A, B, C = problem.plant.A, problem.plant.B, problem.plant.C
    n, upper = len(A), problem.poles[problem.poles.imag >= 0]
    Sigma = block_diag(
        *([[s.real, s.imag], [-s.imag, s.real]] if s.imag else s.real for s in upper)
    )
    X, Y = casadi.SX.sym("X", n, n), casadi.SX.sym("Y", n, n)
    K = casadi.SX.sym("K", B.shape[1], len(C))
    program = {
        "x": casadi.veccat(K, X, Y),
        "f": casadi.sumsqr(X) + casadi.sumsqr(Y),
        "g": casadi.veccat((A - B @ K @ C) @ X - X @ Sigma, X @ Y - np.eye(n)),
    }
    ipopt = {"print_level": 0, "sb": "yes", "max_iter": ITERATIONS}
    solver = casadi.nlpsol("baseline", "ipopt", program, {"ipopt": ipopt, "print_time": False})
    rng, gains = np.random.default_rng(0), []
    for _ in range(STARTS):
        X0 = rng.normal(size=(n, n))
        start = casadi.veccat(rng.normal(size=K.shape), X0, np.linalg.inv(X0))
        x = solver(x0=start, lbg=0, ubg=0)["x"].full().ravel()
        gains.append(x[: K.numel()].reshape(K.shape, order="F"))
    return gains


def condition(problem, gains):
    """Return the least cond_F among the gains that place the poles to 1e-6."""
    plant, wanted, best = problem.plant, problem.poles, np.inf
    scales = np.maximum(abs(wanted), 1e-2 * abs(wanted).max())
    for K in gains:
        M = closed_loop((plant.A, plant.B, plant.C), K)
        misses = abs(wanted[:, None] - np.linalg.eigvals(M)) / scales[:, None]
        if misses[linear_sum_assignment(misses)].max() <= 1e-6:
            best = min(best, float(sensitivities(M).sum()))
    return best
