"""What can be said of a problem before any search, and of an answer after it."""

from sofopt.diagnosis.fragile import fragility
from sofopt.diagnosis.proofs import require_possible
from sofopt.diagnosis.remedies import advice

__all__ = ["advice", "fragility", "require_possible"]
