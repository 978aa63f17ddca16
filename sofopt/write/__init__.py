"""Write results to files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from sofopt.errors import InvalidInputError
from sofopt.write.atomic import FilePath, check_writable, write_atomically

if TYPE_CHECKING:
    from sofopt.problem.problem import Problem
    from sofopt.result import Result


def as_document(result: Result) -> dict[str, Any]:
    """Return a result as strict JSON data: null stands for a figure that is not finite."""
    from sofopt.write.documents import result_document

    return result_document(result)


def check_destination(problem: Problem, path: FilePath, *, overwrite: bool = False) -> None:
    """Refuse a path at which `save` would fail, so that a search need not run first."""
    from sofopt.write.encoders import ENCODERS

    check_writable(path, overwrite=overwrite, inputs=problem.files)
    if Path(path).suffix.lower() not in ENCODERS:
        raise InvalidInputError(
            f"{path}: The suffix chooses the format. End the name in {', '.join(ENCODERS)}."
        )


def save(result: Result, path: FilePath, *, overwrite: bool = False) -> None:
    """Write a result in the format of the path's suffix."""
    from sofopt.write.encoders import ENCODERS

    check_destination(result.problem, path, overwrite=overwrite)
    data = ENCODERS[Path(path).suffix.lower()](result)
    write_atomically(path, data, overwrite=overwrite, inputs=result.problem.files)
