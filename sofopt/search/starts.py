"""Starting points: random gains, moved until they place the poles."""

from __future__ import annotations

import numpy as np

from sofopt.aliases import Array
from sofopt.budget import Budget
from sofopt.formulations.program import Point
from sofopt.jordan import JordanForm
from sofopt.prepare.reduced import Reduced
from sofopt.search.residuals import eigenvalue_residual, eigenvector_residual, polynomial_residual
from sofopt.solvers.least_squares import fit

_FEASIBLE = 1e-6
_MAX_COORDINATES = 600


def random_gains(reduced: Reduced, rng: np.random.Generator, count: int) -> Array:
    """Return gains over several decades of size, as a whole and by input and output."""
    m, p = reduced.gains.unit.shape
    largest = 1.5 + np.log10(max(1.0, np.linalg.norm(reduced.system.A) / len(reduced.system.A))) / 2
    size = 10 ** rng.uniform(-1.5, largest, (count, 1, 1)) / np.sqrt(max(m, p))
    spread = rng.uniform(0, 1, (count, 1, 1))
    signals = 10 ** (spread * (rng.normal(size=(count, m, 1)) + rng.normal(size=(count, 1, p))))
    sizes = abs(reduced.gains.pull(size * signals))
    if reduced.gains.basis is not None:
        sizes = sizes / (reduced.gains.basis**2).sum(axis=0)
    return sizes * rng.standard_normal(sizes.shape)


def random_starts(
    reduced: Reduced, form: JordanForm, rng: np.random.Generator, count: int
) -> list[Point]:
    """Return starts as the papers draw them: a random gain and a random X, placing nothing."""
    n, whole = len(reduced.system.A), reduced.targets.all_exact
    return [
        Point(k, form, rng.standard_normal((n, n)) if whole else None, feasible=False)
        for k in random_gains(reduced, rng, count)
    ]


def feasible_starts(
    reduced: Reduced,
    form: JordanForm,
    rng: np.random.Generator,
    count: int,
    batch: int,
    budget: Budget,
) -> list[Point]:
    """Return a batch of starts. Batches take turns among the ways of finding them."""
    targets = reduced.targets
    if reduced.one_sided and targets.all_exact and len(reduced.plants) == 1:
        return _from_eigenspaces(reduced, form, rng, count)
    k = random_gains(reduced, rng, count)
    if batch == 0:
        k[0] *= 1e-3  # Small gains are often wanted, and lie nearest to no feedback.
    return restore(reduced, form, k, rng, batch, budget)


def restore(
    reduced: Reduced,
    form: JordanForm,
    k: Array,
    rng: np.random.Generator,
    batch: int,
    budget: Budget,
) -> list[Point]:
    """Return the starts that Levenberg–Marquardt reaches from a stack of gains."""
    targets = reduced.targets
    whole = targets.all_exact and len(reduced.plants) == 1 and targets.movable.any()
    split = len({chain.pole for chain in form.chains}) < len(form.chains)
    if whole and split and reduced.needs_basis and reduced.system.B.size <= _MAX_COORDINATES:
        return _through_eigenvectors(reduced, form, k, rng, budget)
    if whole and (targets.repeated or batch % 2 == 1):
        found = fit(polynomial_residual(reduced), k, budget, max_iter=400)
    else:
        found = fit(eigenvalue_residual(reduced, (1e-2, 1e-3, 1e-1, 1e-4)[batch % 4]), k, budget)
    misses = found.norm
    if not whole:  # The fit aimed inside the zones, and may have ended inside without arriving.
        misses = np.linalg.norm(eigenvalue_residual(reduced, 1e-6)(found.x)[0], axis=1)
    return [
        Point(x, form, None, bool(miss < _FEASIBLE))
        for x, miss in zip(found.x, misses, strict=True)
    ]


def _from_eigenspaces(
    reduced: Reduced, form: JordanForm, rng: np.random.Generator, count: int
) -> list[Point]:
    """Return starts for state feedback or an observer, where any regular X gives a gain."""
    spaces = reduced.spaces(form, dual=bool(reduced.system.unseen.size))
    points = []
    for z in rng.standard_normal((count, spaces.count)):
        try:
            X = spaces.basis(z)
            points.append(Point(reduced.gain_for(X, form), form, X))
        except np.linalg.LinAlgError:
            points.append(Point(np.zeros(reduced.gains.count), form, feasible=False))
    return points


def _through_eigenvectors(
    reduced: Reduced, form: JordanForm, k: Array, rng: np.random.Generator, budget: Budget
) -> list[Point]:
    """Return starts with several chains at a pole, which hardly any gain gives by chance."""
    spaces, gains = reduced.spaces(form), reduced.gains
    starts = []
    for gain in k:
        z = spaces.coordinates(reduced.basis_at(gain, form))
        z = spaces.normalised(z + 1e-9 * rng.standard_normal(len(z)))
        if np.linalg.cond(spaces.basis(z)) > 1e6:
            z = spaces.normalised(rng.standard_normal(len(z)))
        starts.append(np.concatenate([gain, z]))
    found = fit(eigenvector_residual(reduced, form), np.array(starts), budget)
    return [
        Point(x[: gains.count], form, spaces.basis(x[gains.count :]), bool(miss < _FEASIBLE))
        for x, miss in zip(found.x, found.norm, strict=True)
    ]
