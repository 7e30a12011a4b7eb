"""Pictures of a run: the animation, stills and the report. They read the run folder alone."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
