"""How many poles a gain can place, and which controller order places all, on most plants."""

from __future__ import annotations

from itertools import count as naturals

import numpy as np

from sofopt.limits import MAX_CONTROLLER_ORDER
from sofopt.prepare.modes import PATTERN, staircase
from sofopt.prepare.reduced import Reduced
from sofopt.prepare.system import System
from sofopt.problem.structures import augment


def ranks(reduced: Reduced) -> tuple[int, int]:
    """Return the independent inputs and outputs, without those of the controller's states."""
    system, order = reduced.system, reduced.problem.controller_order
    sides = system.inputs, system.outputs
    inputs, outputs = (min(side.shape) - order if side.any() else 0 for side in sides)
    return inputs, outputs


def freedom(reduced: Reduced) -> int:
    """Return how many independent parameters the controller has."""
    (inputs, outputs), order = ranks(reduced), reduced.problem.controller_order
    # A change of the controller's own coordinates moves no pole.
    return min(reduced.gains.count, inputs * outputs + order * (inputs + outputs))


def generic_order(states: int, inputs: int, outputs: int) -> int:
    """Return an order that places every pole of almost every plant of this size."""
    most = max(inputs, outputs)
    for order in naturals():
        # Rosenthal and Wang's condition, and Brasch and Pearson's for generic indices.
        remainder = min(order % inputs * (outputs - 1), order % outputs * (inputs - 1))
        parameters = inputs * outputs + order * (inputs + outputs - 1)
        if parameters - remainder > states or (order + 1) * most >= states:
            break
    return order


def sufficient_order(reduced: Reduced) -> int:
    """Return an order that places every movable pole of this plant, by Brasch and Pearson."""
    plant = augment(reduced.problem.plant, reduced.problem.structure, 0)
    states = len(plant.A)
    units = reduced.units._replace(
        states=reduced.units.states[:states],
        inputs=reduced.units.inputs[: plant.B.shape[1]],
        outputs=reduced.units.outputs[: len(plant.C)],
    )
    system = System.of(*units.scale(plant)[:3], None)
    sides = (system.A, system.B), (system.A.T, system.C.T)
    return min(len(staircase(A, B).steps) for A, B in sides) - 1


def full_order(reduced: Reduced) -> int:
    """Return the lowest order that is expected to place every movable pole."""
    (inputs, outputs), system = ranks(reduced), reduced.system
    if not inputs * outputs:
        return 0
    order, sufficient = reduced.problem.controller_order, sufficient_order(reduced)
    hidden = sum(mode.reason != PATTERN for mode in reduced.modes)
    generic = generic_order(len(system.A) - order - hidden, inputs, outputs)
    # A plant with C B = 0 is not generic: its trace is fixed. One input or output leaves no slack.
    special = np.linalg.norm(system.C @ system.B) ** 2 <= order + 1e-14
    return sufficient if special or min(inputs, outputs) == 1 else min(generic, sufficient)


def higher_order(reduced: Reduced) -> int | None:
    """Return an order above the present one that should do; None if dynamics would not help."""
    present = reduced.problem.controller_order
    for estimate in (full_order, sufficient_order):
        if (order := estimate(reduced)) > present:
            return order if order <= MAX_CONTROLLER_ORDER else None
    return None


def order_remedy(reduced: Reduced) -> str:
    """Return how to give the controller more freedom, as the end of a sentence."""
    if reduced.gains.basis is not None:
        return "free more entries of the gain"
    order = higher_order(reduced)
    return f"use a dynamic controller with order={order}" if order else "add inputs or outputs"
