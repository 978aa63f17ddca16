"""What can be said of a problem before any search, and of an answer after it."""

from sofopt.errors import InfeasibleError
from sofopt.prepare.reduced import Reduced
from sofopt.verify.verdict import Verdict


def require_possible(reduced: Reduced) -> None:
    """Raise `InfeasibleError` if it can be proved that no gain exists."""
    if reduced.targets.free_count < 0:
        raise InfeasibleError(f"No gain exists: fixed modes {reduced.targets.unnamed}.")


def advice(reduced: Reduced) -> str:
    """Return what to try after a failed search."""
    return ""


def fragility(verdict: Verdict) -> tuple[str, ...]:
    """Return warnings about a correct answer."""
    return ()
