"""What follows from a maximum: standard errors, profiles, draws, simulations and residuals."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
