from .pursuit import Controls as Controls
from .pursuit import Game as Game
from .pursuit import Vehicle as Vehicle
