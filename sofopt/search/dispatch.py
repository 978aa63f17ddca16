"""Run batches here or on an executor, and yield their attempts in order."""

from __future__ import annotations

from collections.abc import Generator, Iterable
from concurrent.futures import Executor

from sofopt.budget import Budget
from sofopt.search.attempt import Attempt
from sofopt.search.batch import Batch


def dispatch(
    batches: Iterable[Batch], budget: Budget, executor: Executor | None
) -> Generator[Attempt, None, None]:
    """Yield the attempts of each batch in turn, until the budget is spent."""
    for batch in batches:
        yield from batch.run(budget)
        if budget.spent:
            return
