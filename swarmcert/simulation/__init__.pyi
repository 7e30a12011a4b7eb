from .measures import flock_measures as flock_measures
from .measures import interaction_groups as interaction_groups
from .simulator import Simulator as Simulator
from .world import Behaviour as Behaviour
from .world import Flock as Flock
from .world import Pursuer as Pursuer
from .world import World as World
