"""Simulated data sets with known truth, for the manual, the tests and the simulation studies."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
