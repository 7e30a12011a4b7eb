"""The shape of flocks and of the danger around them: counts of parts and holes, events and phases."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
