from .certificate import Basis as Basis
from .certificate import Certificate as Certificate
from .certificate import Verdict as Verdict
