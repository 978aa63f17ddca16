"""CasADi's own sequential quadratic programming."""

from __future__ import annotations

from typing import Any

from typing_extensions import override

from sofopt.solvers.plugin import Plugin

_QUIET = {"print_header": False, "print_iteration": False, "print_status": False}
_QUIET_QP: dict[str, dict[str, Any]] = {
    "qrqp": {"print_header": False, "print_iter": False, "print_info": False},
    "qpoases": {"printLevel": "none"},
    "osqp": {"osqp": {"verbose": False}},
    "highs": {"highs": {"output_flag": False}},
}


class Sqp(Plugin):
    """Line-search SQP on an l1 merit function. The options are those of ``sqpmethod``."""

    plugin = "sqpmethod"
    listed_at = "by casadi.doc_nlpsol('sqpmethod')"

    @override
    def settings(self) -> dict[str, Any]:
        options = {**_QUIET, "qpsol": "qrqp", **self.options}
        quiet = _QUIET_QP.get(str(options["qpsol"]), {})
        own: Any = options.get("qpsol_options", {})
        return options | {"qpsol_options": {"error_on_fail": False, **quiet, **own}}
