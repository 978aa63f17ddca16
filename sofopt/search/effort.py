"""How many starts a problem is worth. Only counts decide, so the same seed gives the same gain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sofopt.prepare.reduced import Reduced
from sofopt.search.route import Route

SAME_OPTIMUM = 1e-4


@dataclass(frozen=True)
class Effort:
    """The limits of a search that was given no number of starts.

    Attributes
    ----------
    batch : int
        Starts that are drawn together.
    agreement : int
        It stops when this many verified starts have all found one optimum.
    patience : int
        Otherwise it stops this many verified starts after the last improvement.
    most : int
        It stops after this many starts in any case.
    """

    batch: int
    agreement: int
    patience: int
    most: int

    @classmethod
    def of(cls, reduced: Reduced, route: Route) -> Effort:
        """Return limits that shrink as a start grows dearer."""
        n = len(reduced.system.A)
        tier = int(np.searchsorted([12, 25, 45, 70], n))
        if route.solver.stacks and not route.formulation.declared:
            rows = [
                (32, 16, 48, 1600),
                (8, 8, 12, 400),
                (2, 2, 3, 100),
                (1, 1, 1, 50),
                (1, 1, 0, 30),
            ]
        elif not route.formulation.declared:
            rows = [(8, 8, 16, 200), (2, 3, 4, 50), (1, 2, 2, 20), (1, 1, 1, 10), (1, 1, 0, 5)]
        else:
            rows = [
                (16, 10, 30, 1600),
                (8, 4, 6, 800),
                (8, 2, 3, 400),
                (4, 2, 2, 400),
                (1, 1, 0, 50),
            ]
        return cls(*rows[tier])

    def enough(self, optima: list[float]) -> bool:
        """Return whether more starts are unlikely to help, given the verified objectives."""
        if not optima:
            return False
        best = min(optima)
        hits = [value <= best + SAME_OPTIMUM * abs(best) for value in optima]
        if all(hits) and len(optima) >= self.agreement:
            return True
        return len(optima) - 1 - hits.index(True) >= self.patience
