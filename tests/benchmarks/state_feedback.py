"""compat.place_poles against scipy.signal.place_poles, both with default options."""

import warnings

import numpy as np
from common import header, random_plant, row, stable_poles, timed
from scipy.signal import place_poles

from sofopt import compat

SIZES = [(2, 1), (4, 1), (3, 2), (4, 2), (6, 2), (6, 3), (10, 3), (10, 5), (20, 5), (50, 15)]


def against_scipy():
    warnings.filterwarnings("ignore", "Convergence was not reached")
    for function in (place_poles, compat.place_poles):  # Imports are not what is compared.
        function(*random_plant(4, 2, 1, 0)[:2], stable_poles(4, 0))
    header(
        "States", "Inputs", "Plants", "SciPy, ms", "sofopt, ms", "Speed-up", "cond_F ratio", "Worst"
    )
    for n, m in SIZES:
        figures = np.array([one_plant(n, m, seed) for seed in range(50 if n <= 10 else 5)])
        theirs, ours, ratio = np.median(figures, axis=0)
        row(n, m, len(figures), 1e3 * theirs, 1e3 * ours, theirs / ours, ratio, figures[:, 2].max())


def one_plant(n, m, seed):
    """Return the two times, and our condition number over SciPy's."""
    (A, B, _), poles = random_plant(n, m, 1, seed), stable_poles(n, seed)
    runs = [timed(function, A, B, poles) for function in (place_poles, compat.place_poles)]
    theirs, ours = (
        np.linalg.cond(np.linalg.eig(A - B @ result.gain_matrix)[1], "fro") for result, _ in runs
    )
    return runs[0][1], runs[1][1], ours / theirs
