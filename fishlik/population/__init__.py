"""From samples to numbers at age: raise the lengths, give them ages through a key, and hold the one result.

It knows no estimator. docs/architecture.md follows the data through its modules.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
