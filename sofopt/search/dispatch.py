"""Run batches here or on an executor, and yield their attempts in order."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice

from sofopt.budget import Budget
from sofopt.search.assess import Attempt
from sofopt.search.batch import Batch


def dispatch(
    batches: Iterable[Batch], budget: Budget, executor: Executor | None
) -> Generator[Attempt, None, None]:
    """Yield the attempts of each batch in turn, until the budget is spent.

    They are the same with and without an executor, unless the budget cuts them short.
    """
    if executor is not None:
        rest = iter(batches)
        batches = list(islice(rest, 1))
        with closing(_in_order(chain(batches, rest), budget, executor)) as attempts:
            # However short the time, a search has a closest gain to show: so if nothing came
            # back, the first batch runs here.
            for attempt in attempts:
                batches = []
                yield attempt
    for batch in batches:
        yield from batch.run(budget)
        if budget.spent:
            return


@dataclass(frozen=True)
class _Numbered:
    number: int
    batch: Batch

    def __call__(self, budget: Budget) -> list[Attempt]:
        return list(self.batch.run(budget))


def _in_order(
    batches: Iterable[Batch], budget: Budget, executor: Executor
) -> Generator[Attempt, None, None]:
    from sofopt.search.spread import spread

    works = (_Numbered(*pair) for pair in enumerate(batches))
    early: dict[int, Iterable[Attempt]] = {}
    turn = 0
    with closing(spread(works, budget, executor)) as finished:
        for work, attempts in finished:
            early[work.number] = _here(work.batch, budget) if attempts is None else attempts
            while turn in early:
                yield from early.pop(turn)
                turn += 1
    for number in sorted(early):
        yield from early[number]


def _here(batch: Batch, budget: Budget) -> Iterator[Attempt]:
    """Run a lost batch when its turn comes, so that even its errors come in order."""
    if not budget.spent:
        yield from batch.run(budget)
