"""Random plants, and figures computed without the package."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def random_plant(n, m, p, seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, n)), rng.normal(size=(n, m)), rng.normal(size=(p, n))


def stable_poles(n, seed):
    rng = np.random.default_rng([seed, 1])
    pairs = -rng.uniform(0.5, 3, n // 2) + 1j * rng.uniform(0.5, 3, n // 2)
    return np.concatenate([pairs, pairs.conj(), -rng.uniform(0.5, 3, n % 2)])


def planted(n, m, p, seed, free=None):
    """Return a plant, a gain that gives it a decay rate of 0.5, and the poles of that loop."""
    M, B, C = random_plant(n, m, p, seed)
    K = np.random.default_rng([seed, 2]).normal(size=(m, p)) * (1 if free is None else free)
    M -= (np.linalg.eigvals(M).real.max() + 0.5) * np.eye(n)
    poles = np.linalg.eigvals(M).astype(complex)
    return (M + B @ K @ C, B, C), K, poles[np.argsort(-poles.real, kind="stable")]


def dominant(poles):
    """Return the slowest real pole or pair of poles that are sorted slow first."""
    return poles[: 2 if poles[0].imag else 1]


def closed_loop(plant, K):
    A, B, C, *rest = map(np.asarray, plant)
    loop = np.eye(len(K)) + K @ rest[0] if rest else np.eye(len(K))
    return A - B @ np.linalg.solve(loop, K) @ C


def other_poles(M, wanted, tolerance=1e-7):
    """Assert that M has the distinct poles `wanted`, and return the rest."""
    found, wanted = np.linalg.eigvals(M), np.asarray(wanted, complex)
    matched = linear_sum_assignment(abs(wanted[:, None] - found))[1]
    np.testing.assert_allclose(found[matched], wanted, rtol=tolerance, atol=tolerance)
    return np.delete(found, matched)


def assert_polynomial(M, poles, tolerance=1e-7):
    wanted = np.poly(poles).real
    np.testing.assert_allclose(np.poly(M), wanted, rtol=tolerance, atol=tolerance)


def sensitivities(M):
    vectors = np.linalg.eig(M)[1]
    return np.linalg.norm(vectors, axis=0) * np.linalg.norm(np.linalg.inv(vectors), axis=1)


def rescaled(plant, seed):
    """Return the plant in other units, and the factors from its gains to the original's."""
    A, B, C = plant
    rng = np.random.default_rng([seed, 3])
    x, u, y = (10 ** rng.uniform(-2, 2, size) for size in (len(A), B.shape[1], len(C)))
    return (A * x / x[:, None], B * u / x[:, None], C * x / y[:, None]), u[:, None] / y
