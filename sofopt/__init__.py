"""Optimal pole placement by output feedback, with every answer checked.

The names listed here, `sofopt.compat` and `sofopt.plot` are the public interface.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that the command starts fast.
_HOMES = {
    "Analysis": "diagnosis.analysis",
    "Constraint": "constraints.custom",
    "Decouple": "constraints.modes",
    "Fixed": "constraints.linear",
    "GainBound": "constraints.bounds",
    "GlobalLinearisation": "formulations.global_linearisation",
    "InfeasibleError": "errors",
    "Integral": "problem.structures",
    "InvalidInputError": "errors",
    "Limit": "constraints.bounds",
    "LinearRelation": "constraints.linear",
    "ModeShape": "objectives.shape",
    "NormBound": "constraints.bounds",
    "NotFoundError": "errors",
    "PI": "problem.structures",
    "PID": "problem.structures",
    "Pattern": "constraints.linear",
    "Plant": "problem.plant",
    "Problem": "problem.problem",
    "Region": "constraints.region",
    "Result": "result",
    "SofoptError": "errors",
    "Sylvester": "formulations.sylvester",
    "Tied": "constraints.linear",
    "compare": "studies.compare",
    "from_pyomo": "export.pyomo_solve",
    "load": "read",
    "load_result": "read",
    "place": "pipeline",
    "solve_pyomo": "export.pyomo_solve",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("compat", "plot"):
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "compat", "plot"]
