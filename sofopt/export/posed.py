"""A formulation as it is handed to a user, who may go on to change anything in it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from typing_extensions import override

from sofopt.aliases import Expression
from sofopt.budget import Budget
from sofopt.errors import InvalidInputError
from sofopt.formulations import as_formulation
from sofopt.formulations.base import Formulation
from sofopt.formulations.declared import Declared
from sofopt.formulations.loop import Loop, Placement
from sofopt.formulations.model import Model
from sofopt.formulations.program import Point
from sofopt.jordan import JordanForm
from sofopt.prepare.reduced import Reduced


@dataclass(frozen=True, eq=False)
class Posed(Declared):
    """Another formulation's equations, without what holds only for the problem as declared.

    The cost is the objective in its own units. No row holds the length of a chain, as that
    would contradict a constraint on X. A search with it returns its starts as they are.

    Attributes
    ----------
    lifted : bool
        Whether inverses are variables. Pyomo evaluates a shared term anew at each use, and on
        a symbolic inverse that takes exponential time.
    """

    name = "exported"
    optimises = False
    inner: Declared
    lifted: bool

    @override
    def refusal(self, reduced: Reduced) -> str | None:
        return self.inner.refusal(reduced)

    @override
    def place(self, model: Model, reduced: Reduced, start: Point) -> Placement:
        own: Any = _Lifting(model) if self.lifted else model
        return self.inner.place(own, reduced, start)._replace(open_scales=())

    @override
    def cost(self, loop: Loop) -> Expression:
        if type(self.inner).cost is not Declared.cost:
            return self.inner.cost(loop)
        return loop.problem.objective.express(loop)

    @override
    def draw(
        self,
        reduced: Reduced,
        form: JordanForm,
        rng: np.random.Generator,
        count: int,
        batch: int,
        budget: Budget,
    ) -> list[Point] | None:
        return self.inner.draw(reduced, form, rng, count, batch, budget)


def exportable(reduced: Reduced, choice: str | Formulation) -> Declared:
    """Return the formulation to export. ``"auto"`` has X wherever X restricts nothing."""
    order = ["nullspace", "charpoly", "rapp"]
    if reduced.targets.repeated:  # X would commit the user to one Jordan structure.
        order.insert(0, "charpoly")
    able = (item for item in map(as_formulation, order) if not item.refusal(reduced))
    best = next(able, None)
    if best is None and choice == "auto":
        raise InvalidInputError("This problem is too large to export. Reduce the model.")
    formulation = best if choice == "auto" else as_formulation(choice)
    assert formulation is not None
    reason = formulation.refusal(reduced) if formulation.declared else "has no equations to export"
    if reason:
        remedy = f" Use the formulation {best.name}." if best else ""
        raise InvalidInputError(f"The formulation {formulation.name} {reason}.{remedy}")
    assert isinstance(formulation, Declared)
    return formulation


class _Lifting:
    """A model in which an inverse is a variable, held by an equation."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def inverse(self, matrix: Expression) -> Expression:
        start = np.linalg.pinv(self._model.value(matrix), rtol=1e-15)
        sizes = np.sqrt((start**2).mean(axis=1, keepdims=True))
        inverse = self._model.variable("inverse", start, np.where(sizes > 0, sizes, 1.0))
        self._model.equal_zero("inverse", matrix @ inverse - casadi.DM.eye(len(start)))
        return inverse
