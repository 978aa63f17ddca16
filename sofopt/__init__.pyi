# The names that `__init__.py` imports lazily, for editors and type checkers.

from sofopt import compat as compat
from sofopt import plot as plot
from sofopt.constraints.bounds import GainBound as GainBound
from sofopt.constraints.bounds import Limit as Limit
from sofopt.constraints.bounds import NormBound as NormBound
from sofopt.constraints.custom import Constraint as Constraint
from sofopt.constraints.linear import Fixed as Fixed
from sofopt.constraints.linear import LinearRelation as LinearRelation
from sofopt.constraints.linear import Pattern as Pattern
from sofopt.constraints.linear import Tied as Tied
from sofopt.constraints.modes import Decouple as Decouple
from sofopt.constraints.region import Region as Region
from sofopt.diagnosis.analysis import Analysis as Analysis
from sofopt.errors import InfeasibleError as InfeasibleError
from sofopt.errors import InvalidInputError as InvalidInputError
from sofopt.errors import NotFoundError as NotFoundError
from sofopt.errors import SofoptError as SofoptError
from sofopt.export.pyomo_solve import from_pyomo as from_pyomo
from sofopt.export.pyomo_solve import solve_pyomo as solve_pyomo
from sofopt.formulations.global_linearisation import GlobalLinearisation as GlobalLinearisation
from sofopt.formulations.sylvester import Sylvester as Sylvester
from sofopt.objectives.shape import ModeShape as ModeShape
from sofopt.pipeline import place as place
from sofopt.problem.plant import Plant as Plant
from sofopt.problem.problem import Problem as Problem
from sofopt.problem.structures import PI as PI
from sofopt.problem.structures import PID as PID
from sofopt.problem.structures import Integral as Integral
from sofopt.read import load as load
from sofopt.read import load_result as load_result
from sofopt.result import Result as Result
from sofopt.studies.compare import compare as compare

__version__: str
