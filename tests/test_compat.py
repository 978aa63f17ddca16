"""The drop-in functions, against SciPy and python-control."""

import inspect

import control
import numpy as np
import pytest
import scipy.signal
from reference import assert_polynomial, other_poles, random_plant, stable_poles

import sofopt as so
from sofopt import compat


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (compat.place_poles, scipy.signal.place_poles),
        (compat.place, control.place),
        (compat.place_varga, control.place_varga),
        (compat.acker, control.acker),
    ],
)
def test_the_signatures_are_the_originals(ours, theirs):
    def described(function):
        return [(p.name, p.default) for p in inspect.signature(function).parameters.values()]

    assert described(ours) == described(theirs)


@pytest.mark.filterwarnings("ignore:Convergence was not reached")
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("n", "m"), [(4, 1), (5, 2), (9, 3)])
def test_place_poles_has_scipys_fields_and_no_worse_conditioning(n, m, seed):
    (A, B, _), poles = random_plant(n, m, 1, seed), stable_poles(n, seed)
    ours, theirs = compat.place_poles(A, B, poles), scipy.signal.place_poles(A, B, poles)
    np.testing.assert_array_equal(ours.requested_poles, theirs.requested_poles)
    np.testing.assert_allclose(ours.computed_poles, theirs.computed_poles, rtol=1e-6)
    M = A - B @ ours.gain_matrix
    np.testing.assert_allclose(M @ ours.X, ours.X * ours.computed_poles, atol=1e-7)
    unit = theirs.X / np.linalg.norm(theirs.X, axis=0)
    assert np.linalg.cond(ours.X, "fro") <= np.linalg.cond(unit, "fro") * (1 + 1e-6)


def test_one_input_gives_python_controls_gain_and_shape():
    A, B, _ = random_plant(3, 1, 1, 0)
    for ours, theirs in ((compat.acker, control.acker), (compat.place, control.place)):
        np.testing.assert_allclose(
            ours(A, B, [-1, -2, -3]), theirs(A, B, [-1, -2, -3]), strict=True
        )


@pytest.mark.parametrize("poles", [[-1] * 4, [-1 + 1j, -1 - 1j] * 2, [-2, -1, -2, -2]])
def test_repeated_poles_are_accepted(poles):
    A, B, _ = random_plant(4, 1, 1, 1)
    result = compat.place_poles(A, B, poles)
    assert_polynomial(A - B @ result.gain_matrix, poles)
    first = result.X[:, 0]
    np.testing.assert_allclose(
        (A - B @ result.gain_matrix) @ first, result.requested_poles[0] * first, atol=1e-7
    )


@pytest.mark.parametrize(("dtime", "alpha", "kept"), [(False, 0.4, [-3, 0.2]), (True, 0.4, [0.2])])
def test_place_varga_leaves_the_modes_beyond_alpha(dtime, alpha, kept):
    Q, B, _ = random_plant(4, 2, 1, 2)
    A = Q @ np.diag([-3, 0.2, 0.9, 2]) @ np.linalg.inv(Q)
    poles = [-0.5, -0.6, -0.7][: 4 - len(kept)]
    other_poles(A - B @ compat.place_varga(A, B, poles, dtime, alpha), [*poles, *kept])


@pytest.mark.parametrize("function", [compat.place_poles, compat.place, compat.acker])
def test_an_uncontrollable_plant_raises_a_value_error(function):
    Q = np.linalg.qr(random_plant(3, 1, 1, 3)[0])[0]
    A, B = Q @ [[0, 1, 1], [0, 0.5, 0], [1, 2, 2]] @ Q.T, Q[:, 2:]
    with pytest.raises(ValueError, match="uncontrollable") as caught:
        function(A, B, [0.1, 0.2, 0.3])
    assert isinstance(caught.value, so.InfeasibleError)
    with pytest.raises(ValueError, match="Too few poles"):
        function(A, B, [0.1])


def test_a_repeated_pole_may_come_from_a_root_finder():
    K = compat.acker(np.eye(4, k=1), [0, 0, 0, 1], np.roots([1, 4, 6, 4, 1]))
    np.testing.assert_allclose(K, [1, 4, 6, 4])
