from .pursuit import Controls as Controls
from .pursuit import Game as Game
from .pursuit import Vehicle as Vehicle
from .systems import Problem as Problem
from .systems import System as System
from .targets import Ball as Ball
from .targets import Box as Box
from .targets import HalfSpace as HalfSpace
