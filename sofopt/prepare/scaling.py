"""Units for time, states, inputs and outputs in which the plant is well scaled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sofopt.aliases import Array
from sofopt.problem.plant import Plant

_MAX_SWEEPS = 100


class Units(NamedTuple):
    """User values are these times the scaled ones, and a user's pole is ``shift + rate * s``.

    All but `shift` are powers of two, so scaling rounds nothing.
    """

    shift: float
    rate: float
    states: Array
    inputs: Array
    outputs: Array

    def scaled_poles(self, poles: Array) -> Array:
        """Return the user's poles in the scaled plane."""
        return (poles - self.shift) / self.rate

    def user_poles(self, poles: Array) -> Array:
        """Return scaled poles in the user's plane."""
        return poles * self.rate + self.shift

    def scale(self, plant: Plant) -> tuple[Array, Array, Array, Array]:
        """Return the plant's A, B, C and D in these units."""
        states, outputs = self.states[:, None], self.outputs[:, None]
        A = plant.A - self.shift * np.eye(len(states))
        return (
            A * self.states / states / self.rate,
            plant.B * self.inputs / states / self.rate,
            plant.C * self.states / outputs,
            plant.D * self.inputs / outputs,
        )


def choose_units(plant: Plant, poles: Array) -> Units:
    """Return units in which the poles are near one and the plant is balanced."""
    guide = poles if len(poles) else plant.poles
    # Fast sampling crowds the poles at z = 1, where differences are what counts.
    shift = float(plant.discrete and np.median(abs(guide - 1)) < 0.5)
    rate = _typical(abs(guide - shift)) or _typical(abs(plant.poles - shift)) or 1.0
    rate = float(_power_of_two(np.array(rate)))
    states = _balance((plant.A - shift * np.eye(len(plant.A))) / rate, plant.B, plant.C)
    inputs = 1 / _power_of_two(np.linalg.norm(plant.B / states[:, None], axis=0) / rate)
    outputs = _power_of_two(np.linalg.norm(plant.C * states, axis=1))
    return Units(shift, rate, states, inputs, outputs)


def with_own_states(units: Units, plant: Plant) -> Units:
    """Return the units for another plant that shares the inputs and outputs."""
    A = (plant.A - units.shift * np.eye(len(plant.A))) / units.rate
    return units._replace(states=_balance(A, plant.B, plant.C))


def _typical(sizes: Array) -> float:
    """Return the geometric mean of the sizes that are not rounded zeros."""
    sizes = sizes[sizes > max(1e-6 * sizes.max(), 1e-12)]
    return float(np.exp(np.log(sizes).mean())) if len(sizes) else 0.0


def _power_of_two(values: Array) -> Array:
    return np.exp2(np.round(np.log2(np.where(values > 0, values, 1.0))))


def _balance(A: Array, B: Array, C: Array) -> Array:
    """Return state units that even out the rows of [A B] and the columns of [A; C].

    This is Osborne's balancing, with each input and output renormalised at every sweep so that
    their units have no say. LAPACK's leaves B and C out, and does nothing for a triangular A.
    """
    couplings, inputs, outputs = A**2, B**2, (C**2).T
    floor = 1e-2 * np.minimum(couplings.diagonal(), 1.0) + 1e-4
    np.fill_diagonal(couplings, 0)
    # A state off every path from an input to an output has nothing to be balanced against, and
    # would be scaled without end. Its couplings are only kept from being large.
    linked = _reached(couplings, inputs) & _reached(couplings.T, outputs)
    floor[~linked] = 1.0
    used = [side[linked].any(axis=0) for side in (inputs, outputs)]
    inputs, outputs = inputs[:, used[0]], outputs[:, used[1]]
    share = np.sqrt(max(1, outputs.shape[1]) / max(1, inputs.shape[1]))
    squares, ratio = np.ones((2, len(A)))
    for _ in range(_MAX_SWEEPS):
        driven, seen = inputs / squares[:, None], outputs * squares[:, None]
        rows = couplings @ squares / squares + driven @ (share / (linked @ driven))
        columns = (1 / squares) @ couplings * squares + seen @ (1 / share / (linked @ seen))
        last, ratio = ratio, (rows + floor) / (columns + floor)
        # A part with signals of its own can keep a mild imbalance for ever, and only drift.
        worst = max(ratio.max(), 1 / ratio.min())
        if worst < 1.5 or (worst < 10 and abs(ratio / last - 1).max() < 0.02):
            break
        squares *= ratio**0.35
    return _power_of_two(np.sqrt(squares / np.exp(np.log(squares).mean())))


def _reached(couplings: Array, signals: Array) -> Array:
    """Return the states that some chain of nonzero entries joins to a signal."""
    reached, links = np.count_nonzero(signals, axis=1) > 0, couplings > 0
    while not reached.all() and ((wider := reached | links @ reached) != reached).any():
        reached = wider
    return reached
