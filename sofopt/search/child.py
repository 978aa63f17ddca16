"""The program of a child process: do each piece of work that arrives on standard input."""

from __future__ import annotations

import faulthandler
import os
import pickle
import signal
import sys
import threading
from queue import SimpleQueue
from typing import IO, Any, NamedTuple

from sofopt.budget import Budget

STOP, BEGUN = "stop", "begun"
_LONGEST_WATCH = 1e6


class Order(NamedTuple):
    """A pickled function of a `Budget`, and the seconds after which it counts as hung."""

    parcel: bytes
    budget: Budget
    patience: float
    path: list[str]


def perform(work: Any, budget: Budget) -> bytes:
    """Return what the work gives, pickled, and whether the budget cut it short."""
    from sofopt.search.parcel import pack
    from sofopt.threads import one_thread

    with one_thread():
        value = work(budget)
    return pack((value, budget.spent))


def send(stream: IO[bytes], message: Any) -> None:
    """Write one message to the other process."""
    pickle.dump(message, stream)
    stream.flush()


def serve() -> None:
    """Answer each order with `BEGUN`, and then with bytes or the text of an error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(2 if sys.stderr else nowhere, 1)  # What a solver prints must not pass for an answer.
    orders: SimpleQueue[Order] = SimpleQueue()
    threading.Thread(target=_listen, args=(orders,), daemon=True).start()
    try:
        while True:
            send(answers, _answer(orders.get(), answers, nowhere))
    finally:
        os._exit(1)


def _answer(order: Order, answers: IO[bytes], nowhere: int) -> bytes | str:
    try:
        sys.path[:] = order.path
        work = pickle.loads(order.parcel)
        send(answers, BEGUN)
        # The parent ends a hung child. Were it gone, this watchdog would: it needs no GIL.
        watch = min(2 * order.patience, _LONGEST_WATCH)
        faulthandler.dump_traceback_later(watch, exit=True, file=nowhere)
        return perform(work, order.budget)
    except Exception as error:  # A solver, or the user's code, may raise anything.
        return f"{type(error).__name__}: {error}"
    finally:
        faulthandler.cancel_dump_traceback_later()


def _listen(orders: SimpleQueue[Order]) -> None:
    """Pass orders on, and end the process as soon as the parent is gone."""
    budget = Budget(0.0)
    try:
        while True:
            message = pickle.load(sys.stdin.buffer)
            if message == STOP:
                budget.interrupted = True
            else:
                budget = message.budget
                orders.put(message)
    finally:
        os._exit(0)
