from .checks import Check as Check
from .checks import check as check
