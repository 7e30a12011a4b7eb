from .danger import DangerSlice as DangerSlice
from .danger import danger_along_horizon as danger_along_horizon
from .lineage import lineage_graph as lineage_graph
from .options import TopologySettings as TopologySettings
from .persistence import Signature as Signature
from .persistence import signature as signature
from .tracker import TopologyFrame as TopologyFrame
from .tracker import Tracker as Tracker
