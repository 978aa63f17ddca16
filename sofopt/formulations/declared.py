"""The steps that all formulations declared in CasADi share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace

import casadi
import numpy as np
from typing_extensions import override

from sofopt.aliases import Array, Expression
from sofopt.formulations.base import MARGIN, Formulation
from sofopt.formulations.loop import Loop, Placement
from sofopt.formulations.model import Model
from sofopt.formulations.polynomial import match_polynomial
from sofopt.formulations.program import Point, Program
from sofopt.jordan import Chain, JordanForm, group_sums
from sofopt.prepare.reduced import Reduced


class Declared(Formulation):
    """A formulation that only has to write down the equations that place the poles."""

    @abstractmethod
    def place(self, model: Model, reduced: Reduced, start: Point) -> Placement:
        """Declare the variables and the equations that place the poles."""

    def cost(self, loop: Loop) -> Expression:
        """Return what is minimised."""
        return loop.problem.objective.cost(loop)

    def expands(self, reduced: Reduced) -> bool:
        """Return whether scalar expressions are worth their longer build."""
        return len(reduced.system.A) <= 5

    @override
    def build(
        self, reduced: Reduced, start: Point, margin: float = MARGIN, *, export: bool = False
    ) -> Program:
        model = Model(margin, expand=export or self.expands(reduced))
        placement = self.place(model, reduced, start)
        for number, plant in enumerate(reduced.plants[1:], 1):
            match_polynomial(model, reduced, plant, placement.G, start.k, f"plant {number}")
        loop = Loop(model, reduced, placement)
        for name, constraint in reduced.problem.requirements.items():
            constraint.impose(loop, name)
        cost = self.cost(loop)
        if not loop.scale_used:
            _fix_scales(model, placement)
        outputs = None
        if export:
            basis = {} if placement.X is None else {"X": loop.X}
            outputs = model.function({"K": loop.K, "M": loop.M, **basis}).expand()
        reader = model.function(_readings(placement))

        def read(x: Array, parameters: Array) -> Point:
            values = {key: item.full() for key, item in reader(x=x, p=parameters).items()}
            k = reduced.gains.nearest(np.nan_to_num(values["G"]))
            moving = values.get("moving", np.zeros(0)).reshape(-1, 2)
            # A solver that was stopped early may have left a pair on the wrong side of the axis.
            if "X" not in values or not (moving[:, 1] >= 0).all():
                return replace(start, k=k, X=None)
            kept = placement.form.chains[: len(placement.form.chains) - len(moving)]
            moved = (Chain(complex(*pole)) for pole in moving)
            form = JordanForm((*kept, *moved), start.form.coupling)
            X = values["X"] if form.size == placement.form.size else None
            return replace(start, k=k, form=form, X=X)

        return model.program(cost, read, outputs)


def exact_part(reduced: Reduced, form: JordanForm) -> JordanForm:
    """Return the chains of the exact poles, which come first."""
    size = len(reduced.targets.exact)
    pairs = zip(form.chains, form.columns, strict=True)
    return JordanForm(tuple(chain for chain, columns in pairs if columns[0] < size), form.coupling)


def starting_basis(reduced: Reduced, start: Point, form: JordanForm) -> Array:
    """Return X at the start, in scaled states, each chain balanced against its left vectors."""
    X = reduced.basis_at(start.k, form, start.X if reduced.targets.all_exact else None)
    states = reduced.units.states
    right = group_sums(((X * states[:, None]) ** 2).sum(axis=0), form.columns)
    left = group_sums(((np.linalg.pinv(X, rtol=1e-15) / states) ** 2).sum(axis=1), form.columns)
    return X * (left / right) ** 0.25


def column_sizes(X: Array, form: JordanForm) -> Array:
    """Return, as a row, the typical size of the entries of each column's chain."""
    return np.sqrt(group_sums((X**2).mean(axis=0), form.columns))[None]


def _fix_scales(model: Model, placement: Placement) -> None:
    """Hold the length of each chain, which would drift where nothing depends on it."""
    if placement.open_scales:
        groups = placement.open_scales
        lengths = casadi.vertcat(*(casadi.sumsqr(placement.X[:, columns]) for columns in groups))
        model.equal_zero("chain_scale", lengths / model.data(model.value(lengths)) - 1)


def _readings(placement: Placement) -> dict[str, Expression]:
    if placement.X is None:
        return {"G": placement.G}
    X = (
        placement.X
        if placement.stretch is None
        else placement.X @ casadi.diag(1 / placement.stretch)
    )
    poles = [casadi.horzcat(*roots.upper) for roots in placement.moving if len(roots.start)]
    return {"G": placement.G, "X": X, "moving": casadi.vertcat(casadi.MX(0, 2), *poles)}
