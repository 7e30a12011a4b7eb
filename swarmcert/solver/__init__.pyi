from .options import SolverSettings as SolverSettings
