"""Finding the maximum of a likelihood: the steps from one start, and the search over many starts."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
