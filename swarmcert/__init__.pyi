from . import solver as solver
from . import topology as topology
from .certification import Basis as Basis
from .certification import Certificate as Certificate
from .certification import Verdict as Verdict
from .certification import certify as certify
from .errors import InputError as InputError
from .games import Ball as Ball
from .games import Box as Box
from .games import Controls as Controls
from .games import Game as Game
from .games import HalfSpace as HalfSpace
from .games import Problem as Problem
from .games import System as System
from .games import Vehicle as Vehicle
from .io import Run as Run
from .io import Scenario as Scenario
from .io import load_scenario as load_scenario
from .io import open_run as open_run
from .pipeline import certify_tracks as certify_tracks
from .pipeline import run as run
from .solver import ValueFunction as ValueFunction
from .solver import solve as solve
from .sweeps import sweep as sweep

__version__: str
