"""What objectives and constraints have in common."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sofopt.problem.problem import Problem


class Term:
    """A part of a problem that formulations express and the check measures, separately."""

    def validate(self, problem: Problem) -> None:
        """Raise `InvalidInputError` if the term does not fit the problem."""

    def needs_basis(self, problem: Problem) -> bool:
        """Return whether the term speaks of the closed loop's eigenvectors."""
        return False

    def keeps_basis(self, problem: Problem) -> bool:
        """Return whether its value depends on a scaling of X that only the solver knows."""
        return False

    @property
    def reads_gain(self) -> bool:
        """Whether the term tells apart two gains that give the same closed loop."""
        return False
