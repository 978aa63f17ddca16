"""Plants from the tables of a problem file, and from the variables of a binary file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sofopt.errors import InvalidInputError
from sofopt.limits import MAX_NESTING
from sofopt.problem.plant import PLANT_KEYS, Plant, as_plant
from sofopt.problem.values import as_array, as_tuple
from sofopt.read.ambiguity import Wanted
from sofopt.read.binary import BINARY_SUFFIXES
from sofopt.read.documents import located, read_document
from sofopt.read.keys import known_keys
from sofopt.read.layout import problem_table
from sofopt.read.sources import TABLE_SUFFIXES, Sources, flattened
from sofopt.read.variables import Variables, find, pick

_MATRICES = ("A", "B", "C", "D", "Bw", "Cz", "Dzu")
_FRACTION = ("numerator", "denominator")


def read_file(path: Path, sources: Sources) -> dict[str, Any]:
    """Return the problem table of a problem file, a saved result or a file of matrices."""
    suffix = path.suffix.lower()
    if suffix in BINARY_SUFFIXES:
        return _from_variables(sources.variables(path))
    if suffix in TABLE_SUFFIXES and suffix != ".txt":
        raise InvalidInputError(
            'Such a file holds one matrix. Refer to it from a problem file, as in A = "A.csv".'
        )
    return problem_table(read_document(path))


def read_plant(value: Any, folder: Path, sources: Sources, changes: Mapping[str, Any]) -> Plant:
    """Return the plant for a table, a file name or any system, with `changes` to its keys."""
    if isinstance(value, Mapping | str | os.PathLike):
        arguments = _arguments(value, folder, sources, 0) | dict(changes)
        plant = _from_fraction(arguments) if arguments.keys() & _FRACTION else as_plant(arguments)
    else:
        plant = as_plant(value)
        if changes:
            plant = as_plant({key: getattr(plant, key) for key in PLANT_KEYS} | dict(changes))
    sources.spend(sum(np.size(getattr(plant, key)) for key in _MATRICES))
    return plant


def _arguments(value: Any, folder: Path, sources: Sources, depth: int) -> dict[str, Any]:
    """Return a plant's keys with every reference read. Its own replace those of its file."""
    table = {"file": value} if isinstance(value, str | os.PathLike) else value
    own = known_keys(table, (*PLANT_KEYS, *_FRACTION, "file"), "the plant")
    arguments = {}
    if "file" in own:
        if depth >= MAX_NESTING:
            raise InvalidInputError("Plants refer to each other in a circle. Give the matrices.")
        path = sources.resolve(own.pop("file"), folder)
        with located(path):
            inner = read_file(path, sources).get("plant", {})
            arguments = _arguments(inner, path.parent, sources, depth + 1)
    arguments |= own
    signals = [
        [str(name) for name in as_tuple(arguments.get(key))]
        for key in ("inputs", "outputs", "states")
    ]
    if "A" in own:
        square = Wanted(lambda rows, columns: rows == columns, signals)
        arguments["A"] = as_array(sources.matrix(own["A"], "A", folder, square), "plant.A")
    n = len(np.atleast_2d(arguments.get("A", 0)))
    tall = Wanted(lambda rows, columns: rows == n, signals)
    wide = Wanted(lambda rows, columns: columns == n or (rows, columns) == (n, 1), signals)
    free = Wanted(signals=signals)
    for key, wanted in {
        "B": tall,
        "Bw": tall,
        "C": wide,
        "Cz": wide,
        "D": free,
        "Dzu": free,
    }.items():
        if key in own:
            arguments[key] = sources.matrix(own[key], key, folder, wanted)
    return arguments


def _from_fraction(arguments: dict[str, Any]) -> Plant:
    extra = sorted(arguments.keys() - {*_FRACTION, "dt", "inputs", "outputs"})
    if extra or not arguments.keys() >= set(_FRACTION):
        raise InvalidInputError(
            "A plant given as a fraction needs both plant.numerator and plant.denominator, "
            f"and has no states of its own{': leave out plant.' + extra[0] if extra else ''}."
        )
    return Plant.from_fraction(**arguments)


def _from_variables(variables: Variables) -> dict[str, Any]:
    """Return the plant, and any poles, among the variables of a workspace."""
    variables = _plant_struct(variables)
    names = {key: name for key in (*_MATRICES, "poles") if (name := find(variables, key))}
    values = {key: pick(variables, name) for key, name in names.items()}
    plant = {key: flattened(value) for key, value in values.items() if value.size}
    if not plant.keys() & {"B", "C"} or "A" not in plant:
        for name, value in variables.items():
            if isinstance(value, str) and "MATLAB object" in value:
                pick(variables, name)
        for key in ("A", "B"):
            as_array(pick(variables, key), key)
    if "D" in plant and names["D"].islower() and names["A"].isupper() and plant["D"].any():
        raise InvalidInputError(
            "The variable d may be the feedthrough or something else. Rename it D, or leave it out."
        )
    _check_descriptor(variables.get("E" if names["A"].isupper() else "e"), plant["A"])
    poles = {"poles": plant.pop("poles")} if "poles" in plant else {}
    return {"plant": plant | _period(variables), **poles}


def _plant_struct(variables: Variables) -> Variables:
    """Return the fields of the one struct with an A, if no plain variable has that name."""
    owners = sorted({name[:-1] for name in variables if name.lower().endswith(".a")})
    if find(variables, "A") or len(owners) != 1:
        return variables
    fields = {name: value for name, value in variables.items() if name.startswith(owners[0])}
    return {name.removeprefix(owners[0]): value for name, value in fields.items()}


def _check_descriptor(E: Any, A: Any) -> None:
    n = len(np.atleast_2d(A))
    if np.shape(E) == (n, n) and not np.array_equal(E, np.eye(n)):
        raise InvalidInputError(
            "The variable E may make this a descriptor model, E x' = A x + B u. If so, save "
            "E\\A and E\\B as A and B. In either case leave E out."
        )


def _period(variables: Variables) -> dict[str, Any]:
    periods: set[float | bool] = set()
    for name in filter(None, (find(variables, key) for key in ("dt", "Ts"))):
        value = pick(variables, name)
        if value.size > 1:
            raise InvalidInputError(f"The variable {name} must be one number: the sampling period.")
        if value.size:
            period = as_array(value, name).item()
            # MATLAB writes -1 for a period that is not specified.
            periods.add(True if period == -1 or (value.dtype == bool and period) else period)
    if len(periods) > 1:
        raise InvalidInputError("The variables dt and Ts give two sampling periods. Keep one.")
    return {"dt": periods.pop()} if periods else {}
