"""The flow from motion to a run folder: simulate or read, certify, track topology, store, draw."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
