"""The combined forward-inverse age-length key (FIAL), and the inverse key, which has the same likelihood.

To see how a key is made, read these modules in order:

- `_model`: the likelihood.
- `_counts`: the counts that it reads, and its parameters.
- `_key` and `_inverse`: the public functions.
- `_batch`: fitting one data set or many.
- `_result`: the standard errors, checks and warnings of a fit.

`_solver`, `_starts`, `_information` and `_padding` make the fit fast. A key of your own does not need them, since the
engine's general solvers can fit any likelihood. `_likelihood` rebuilds a fit from a result.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
