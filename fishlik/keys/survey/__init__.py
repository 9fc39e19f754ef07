"""From a survey's or a fishery's samples to numbers in the population, with any key in the middle."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
