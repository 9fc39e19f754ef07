"""Growth curves with the distribution of length at age (`_curves.py`), and their fit to aged fish (`_fit.py`)."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
