from .certificate import Basis as Basis
from .certificate import Certificate as Certificate
from .certificate import Verdict as Verdict
from .pairs import least_value as least_value
from .policies import OptimalPursuer as OptimalPursuer
from .policies import SafetyFilter as SafetyFilter
from .stream import FrameCertifier as FrameCertifier
from .verdicts import certify as certify
