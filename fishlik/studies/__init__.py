"""The simulation studies of five papers, which `study` reruns.

Each paper has a module that defines a `Study`. `_run.py` runs any of them, and `_curves.py` and `_population.py` hold
what several share.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
