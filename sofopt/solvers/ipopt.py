"""The IPOPT that comes with CasADi."""

from __future__ import annotations

import time
from typing import Any

import casadi
from typing_extensions import override

from sofopt.budget import Budget
from sofopt.errors import InvalidInputError
from sofopt.formulations.compiled import Compiled
from sofopt.formulations.program import Program
from sofopt.solvers.base import Outcome, Solver

_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}


class Ipopt(Solver):
    """IPOPT with exact derivatives from CasADi. The options are IPOPT's own."""

    needs_graph = True

    @override
    def validate(self) -> None:
        x = casadi.SX.sym("x")
        for key, value in self.options.items():
            try:
                casadi.nlpsol("probe", "ipopt", {"x": x, "f": x**2}, {"ipopt": {key: value}})
            except (RuntimeError, NotImplementedError, TypeError) as error:
                cause = (
                    "has no option"
                    if "No such" in str(error)
                    else f"does not take {value!r:.40} for"
                )
                raise InvalidInputError(
                    f"IPOPT {cause} {key!r:.60}. Its options are listed at "
                    "https://coin-or.github.io/Ipopt/OPTIONS.html."
                ) from None

    @override
    def solve(self, program: Program, budget: Budget) -> Outcome:
        functions, began = program.functions, time.perf_counter()
        assert isinstance(functions, Compiled)
        key = type(self), repr(self.options)
        if key not in functions.built:
            watch = _Watch()
            options = {"ipopt": {"print_level": 0, "sb": "yes", **self.options}, **_QUIET}
            options["iteration_callback"] = watch
            functions.built[key] = casadi.nlpsol("solver", "ipopt", functions.nlp, options), watch
        solver, watch = functions.built[key]
        watch.budget, built = budget, time.perf_counter()
        x = solver(x0=program.start, p=program.parameters, lbg=program.lower, ubg=program.upper)[
            "x"
        ]
        stats = solver.stats()
        counts = stats.get("iter_count", 0), stats["n_call_nlp_f"]
        seconds = time.perf_counter() - built, built - began
        return Outcome(
            x.full().ravel(), stats["success"], stats["return_status"], *counts, *seconds
        )


class _Watch(casadi.Callback):
    """Stops IPOPT when the budget is spent. A limit among its options would need a rebuild."""

    budget: Budget

    def __init__(self) -> None:
        super().__init__()
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity(0, 0)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        results[0].cast("d")[0] = float(self.budget.spent)
        return 0
