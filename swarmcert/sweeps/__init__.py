"""One scenario over seeds and a grid of settings, on local processes or on Dask."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
