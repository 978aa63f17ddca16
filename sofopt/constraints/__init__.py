"""Design constraints. Each imposes itself on the symbolic loop and checks the real one."""

from sofopt.constraints.base import DesignConstraint
from sofopt.constraints.bounds import GainBound, Limit, NormBound
from sofopt.constraints.linear import Fixed, LinearRelation, Pattern, Tied
from sofopt.constraints.modes import Decouple
from sofopt.constraints.region import Region

CONSTRAINTS: dict[str, type[DesignConstraint]] = {
    kind.type: kind
    for kind in (
        Region,
        Pattern,
        Fixed,
        Tied,
        LinearRelation,
        GainBound,
        NormBound,
        Limit,
        Decouple,
    )
}
"""The constraints that problem files can hold. Their dataclass fields are the files' keys."""
