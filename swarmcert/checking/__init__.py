"""`check`: prove a flight plan before it is flown, show it, and repair it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
