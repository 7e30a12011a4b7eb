from .interface import Shield as Shield
from .records import Standing as Standing
from .step import Step as Step
