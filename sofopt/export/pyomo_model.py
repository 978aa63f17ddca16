"""Programs as Pyomo models."""

from __future__ import annotations

from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo

from sofopt.export.expressions import translate
from sofopt.formulations.compiled import Compiled
from sofopt.formulations.program import Program


def vector_model(program: Program) -> Any:
    """Return a program just as a solver sees it: one vector of variables, and one of rows."""
    assert isinstance(program.functions, Compiled)
    model, x = pyo.ConcreteModel(), casadi.SX.sym("x", len(program.start))
    model.x = pyo.Var(range(len(program.start)), initialize=dict(enumerate(program.start.tolist())))
    model.shared, model.rows = pyo.Expression(pyo.Any), pyo.ConstraintList()
    cost, rows = program.functions.nlp(x, program.parameters)
    kept = np.flatnonzero(np.isfinite(program.upper)).tolist()
    (cost,), rows = translate(x, [cost, rows[kept, :]], list(model.x.values()), model.shared)
    model.objective = pyo.Objective(expr=cost)
    for row, equal in zip(rows, program.equalities[kept], strict=True):
        if not isinstance(row, float):
            model.rows.add(row == 0 if equal else row <= 0)
    return model
