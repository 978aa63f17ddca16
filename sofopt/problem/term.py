"""What objectives and constraints have in common."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sofopt.problem.problem import Problem


class Term:
    """A part of a problem that formulations express and the check measures, separately."""

    @property
    def inner(self) -> tuple[Term, ...]:
        """The terms of which it is made. By default it answers below as any of them does."""
        return ()

    def validate(self, problem: Problem) -> None:
        """Raise `InvalidInputError` if the term does not fit the problem."""
        for term in self.inner:
            term.validate(problem)

    def needs_basis(self, problem: Problem) -> bool:
        """Return whether the term speaks of the closed loop's eigenvectors."""
        return any(term.needs_basis(problem) for term in self.inner)

    def keeps_basis(self, problem: Problem) -> bool:
        """Return whether its value depends on a choice of X that only the solver knows."""
        return any(term.keeps_basis(problem) for term in self.inner)

    @property
    def keeps_scale(self) -> bool:
        """Whether that choice includes the length of each chain."""
        return any(term.keeps_scale for term in self.inner)

    @property
    def favours_basis(self) -> bool:
        """Whether it is much easier to optimise in a program that has the eigenvectors."""
        return any(term.favours_basis for term in self.inner)

    @property
    def reads_gain(self) -> bool:
        """Whether the term tells apart two gains that give the same closed loop."""
        return any(term.reads_gain for term in self.inner)
