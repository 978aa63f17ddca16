"""Read problems, gains and saved results. No file is ever unpickled or evaluated."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sofopt.problem.problem import Problem


def load(source: str | os.PathLike[str], **overrides: Any) -> Problem:
    """Read a problem from a file."""
    from sofopt.constraints import CONSTRAINTS
    from sofopt.problem.plant import Plant
    from sofopt.problem.problem import Problem
    from sofopt.read.documents import read_document
    from sofopt.resources import bundled

    path = Path(source)
    if not path.exists():
        path = bundled("models").get(path.stem, path)
    document = read_document(path) | overrides
    document.pop("source", None)
    plant = document.pop("plant") | ({"dt": document.pop("dt")} if "dt" in document else {})
    constraints = [CONSTRAINTS[c.pop("type")](**c) for c in document.pop("constraints", [])]
    return Problem(Plant(**plant), constraints=constraints, **({"name": path.stem} | document))
