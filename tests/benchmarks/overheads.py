"""Solving again, solving in two processes, and starting the command."""

import subprocess
import sys
import time

import numpy as np
from common import header, random_plant, row, stable_poles, timed

import sofopt as so


def reuse():
    header("Formulation", "Constraint", "First, ms", "Again, ms", "Speed-up")
    (A, B, C), poles = random_plant(6, 4, 3, 0), stable_poles(6, 0)
    so.load("elfaiz-3").solve("rapp")  # Imports are not what is compared.
    for formulation, constraints in (("auto", []), ("rapp", []), ("auto", [so.GainBound(2)])):
        problem = so.Problem((A, B, C), poles, constraints=constraints)
        result, first = timed(problem.solve, formulation)
        later = []
        for step in 1 + 0.01 * np.arange(1, 11):
            moved = problem.replace(plant=(step * A, B, C), poles=poles / step)
            result, seconds = timed(moved.solve, formulation, warm_start=result)
            later.append(seconds)
        again, label = np.median(later), "gain bound" if constraints else "none"
        row(result.search.formulation, label, 1e3 * first, 1e3 * again, first / again)


def processes():
    header("Starts", "One process, s", "Two, s", "Speed-up")
    command = ["-m", "sofopt", "solve", "elfaiz-4", "--formulation", "rapp", "--starts", "512"]
    one, two = (wall([*command, "--time-limit", "600", *extra]) for extra in ([], ["--jobs", "2"]))
    row(512, one, two, one / two)


def start_up():
    header("Command", "Seconds", "Against the imports")
    commands = {"The imports": ["-c", "import numpy, scipy.linalg, scipy.optimize, casadi"]}
    for name in ("elfaiz-1", "elfaiz-2", "elfaiz-3"):
        commands[f"`sofopt solve {name}`"] = ["-m", "sofopt", "solve", name]
    times = np.median([[wall(command) for command in commands.values()] for _ in range(7)], axis=0)
    for label, seconds in zip(commands, times, strict=True):
        row(label, seconds, seconds / times[0])


def wall(arguments):
    command = [sys.executable, *arguments]
    return timed(subprocess.run, command, check=True, capture_output=True, clock=time.perf_counter)[
        1
    ]
