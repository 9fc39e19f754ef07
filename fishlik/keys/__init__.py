"""Age-length keys: a file or folder for each, and the tools for any key. Each gives P(age | length, cell)."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
