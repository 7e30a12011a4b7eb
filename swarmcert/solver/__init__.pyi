from .options import SolverSettings as SolverSettings
from .picard_solver import CollapseWarning as CollapseWarning
from .picard_solver import PicardResult as PicardResult
from .picard_solver import picard as picard
from .solutions import Solution as Solution
