"""Age-length keys, and the tools that work with any key: `bootstrap`, `compare`, `expand` and `fit_groups`.

Each key has a module or a package of its own. It estimates P(age | length bin, cell), and passes that to `key_result`.
A cell is a year, or a year and one value of each `key_by` column. `_catalogue.py` lists the keys.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
