from . import tracks as tracks
from .run_reader import Run as Run
from .run_reader import open_run as open_run
from .scenario import Scenario as Scenario
from .scenario import load_scenario as load_scenario
