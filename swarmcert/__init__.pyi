from . import solver as solver
from . import topology as topology
from .certification import Basis as Basis
from .certification import Verdict as Verdict
from .errors import InputError as InputError
from .games import Controls as Controls
from .games import Game as Game
from .games import Vehicle as Vehicle

__version__: str
