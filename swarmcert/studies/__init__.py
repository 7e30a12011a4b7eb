"""The studies of HJ-Gauss (Molu, Renganathan and Cho, arXiv:2605.18566), by `picard` and by `march`."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
