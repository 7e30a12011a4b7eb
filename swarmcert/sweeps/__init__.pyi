from .plot import figure as figure
from .sweeping import sweep as sweep
from .table import summarise as summarise
