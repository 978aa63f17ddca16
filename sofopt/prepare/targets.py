"""What each closed-loop pole is asked to do, once the fixed modes are accounted for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

from sofopt.aliases import Array
from sofopt.prepare.modes import FixedMode
from sofopt.prepare.scaling import Units
from sofopt.problem.problem import Problem
from sofopt.verify.poles import POLE_TOLERANCE, pole_scales


@dataclass(frozen=True)
class Targets:
    """The closed loop's poles by role, in the scaled plane.

    Attributes
    ----------
    exact : ndarray
        Poles with one place: those named without a tolerance, then the other fixed modes.
    movable : ndarray of bool
        Which of `exact` the gain has to put there. The rest are there for every gain.
    loose, radii : ndarray
        Poles named with a tolerance, and the tolerances.
    unnamed : tuple of FixedMode
        The fixed modes that the request does not name.
    free_count : int
        Poles that may go anywhere in the zones. Negative if the request is impossible.
    """

    exact: Array
    movable: Array
    loose: Array
    radii: Array
    unnamed: tuple[FixedMode, ...]
    free_count: int

    @property
    def all_exact(self) -> bool:
        """Whether every pole has one place."""
        return not self.free_count and not len(self.loose)

    @cached_property
    def repeated(self) -> bool:
        """Whether a pole with one place is there more than once."""
        return len(set(self.exact.tolist())) < len(self.exact)

    @cached_property
    def places(self) -> Array:
        """The exact poles, then the loose ones."""
        return np.concatenate([self.exact, self.loose])

    @cached_property
    def scales(self) -> Array:
        """The size against which a miss of each of `places` is judged."""
        sizes = abs(self.places)
        return np.maximum(sizes, 0.05 if sizes.any() else 1.0)

    def arrange(self, poles: Array) -> Array:
        """Return the orders that list each row of poles as `places`, then the free ones."""
        scales = self.scales[:, None]
        distance = abs(self.places[:, None] - poles[:, None, :])
        costs = distance**2 / (scales * (scales + distance))
        matched = np.array([linear_sum_assignment(cost)[1] for cost in costs])
        if not self.free_count:
            return matched
        free = np.ones(poles.shape, bool)
        np.put_along_axis(free, matched, False, axis=1)
        return np.hstack([matched, np.nonzero(free)[1].reshape(len(poles), -1)])


def assign_roles(problem: Problem, units: Units, modes: tuple[FixedMode, ...]) -> Targets:
    """Return the targets, with each fixed mode standing in for a named pole where it can."""
    named, radii = units.scaled_poles(problem.poles), problem.tolerance / units.rate
    reach = (
        np.maximum(radii, POLE_TOLERANCE * pole_scales(problem) / units.rate) if modes else radii
    )
    movable, unnamed = np.ones(len(named), bool), []
    for mode in modes:
        side = np.sign(named.imag) == np.sign(mode.pole.imag)
        gaps = np.where(movable & side, abs(named - mode.pole), np.inf)
        if not (gaps <= reach).any():
            unnamed.append(mode)
            continue
        index = int(np.where(gaps <= reach, gaps, np.inf).argmin())
        movable[index] = False
        # Exact repeats of the pole follow it, so that they stay one cluster.
        named[index if radii[index] else named == named[index]] = mode.pole
    tight = (radii == 0) | ~movable
    return Targets(
        exact=np.concatenate([named[tight], [mode.pole for mode in unnamed]]).astype(complex),
        movable=np.concatenate([movable[tight], np.zeros(len(unnamed), bool)]),
        loose=named[~tight],
        radii=radii[~tight],
        unnamed=tuple(unnamed),
        free_count=problem.free_count - len(unnamed),
    )
