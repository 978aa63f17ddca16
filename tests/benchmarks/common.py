"""Timing and tables. The random plants are those of the tests."""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from reference import closed_loop, random_plant, sensitivities, stable_poles

__all__ = ["closed_loop", "header", "random_plant", "row", "sensitivities", "stable_poles", "timed"]


def timed(function, *arguments, clock=time.process_time, **keywords):
    """Return what the function returns, and the seconds that it took: CPU time by default."""
    began = clock()
    value = function(*arguments, **keywords)
    return value, clock() - began


def header(*titles):
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells):
    texts = [f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells]
    print(f"| {' | '.join(texts)} |", flush=True)
