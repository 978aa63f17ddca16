"""What to try after a search that failed."""

from __future__ import annotations

import numpy as np

from sofopt.diagnosis.counting import freedom, higher_order
from sofopt.diagnosis.responses import is_linear
from sofopt.prepare.reduced import Reduced
from sofopt.problem.poles import merge_scattered
from sofopt.wording import count, format_pole

_HOPELESS_CONDITION = 1e6
_MAX_STATES = 100


def advice(reduced: Reduced) -> str:
    """Return what to try after a failed search."""
    targets, gains = reduced.targets, freedom(reduced)
    if not gains:
        return "No entry of the gain is both free and able to move a pole."
    poles = reduced.problem.poles
    if len(meant := (merged := merge_scattered(poles))[merged != poles]):
        return (
            f"Some poles look like {format_pole(meant[0])} repeated and scattered by rounding, "
            "which cannot be told apart. Give that value itself, once for each of them."
        )
    if (condition := least_condition(reduced)) > _HOPELESS_CONDITION:
        return (
            f"Any gain gives these poles a condition number of at least {condition:.0e}, so they "
            "are likely too sensitive for double precision. Name fewer poles with a Region for "
            "the rest, allow a tolerance, or move them nearer to the plant's own."
        )
    named, steps, cause = int(targets.movable.sum()), [], ""
    tally = (
        f"The controller has {count(gains, 'independent gain')} for {count(named, 'exact pole')}"
    )
    if named > gains:
        cause = f"{tally}, which is too few on most plants. "
    elif named == gains and not is_linear(reduced):
        cause = f"{tally}, so the solutions may all be complex. "
    if named >= max(gains, 2):
        steps.append("naming fewer poles with a Region for the rest")
    if order := higher_order(reduced):
        steps.append(f"a dynamic controller (order={order})")
    if reduced.problem.constraints:
        steps.append("looser constraints")
    if named <= gains or not steps:
        steps.append("more starts or a longer time_limit")
    return f"{cause}Try {', or '.join(steps)}."


def least_condition(reduced: Reduced) -> float:
    """Return a lower bound on the eigenvectors' condition number, in the scaled states.

    Each pole's vector lies in a space that the plant fixes. By Kautsky, Nichols and Van Dooren,
    no choice is better conditioned than all those spaces side by side, up to a factor √n.
    """
    system, targets = reduced.system, reduced.targets
    n = len(system.A)
    if not targets.all_exact or targets.repeated or reduced.modes or n > _MAX_STATES:
        return 1.0
    bound = 1.0
    for A, rest in ((system.A, system.undriven), (system.A.T, system.unseen)):
        if not rest.size:
            continue
        spaces = [
            np.linalg.qr(A.T @ rest - pole * rest, mode="complete")[0][:, rest.shape[1] :]
            for pole in targets.exact
        ]
        values = np.linalg.svd(np.hstack(spaces), compute_uv=False)
        bound = max(bound, values[0] / max(values[-1], 1e-16) / np.sqrt(n))
    return float(bound)
