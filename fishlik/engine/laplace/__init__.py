"""The Laplace approximation to an integral over random effects (Skaug and Fournier 2006; Kristensen et al. 2016).

Throughout, `u` is the vector of random effects and `x` is the vector of the other parameters. The approximation needs
the mode of the joint log-density in `u`, and the log-determinant of the information (minus the Hessian) there.

Once for a model:

- `_pattern` finds which entries of the information are not zero.
- `_ordering` orders the effects so that the matrix is cheap to factorise.
- `_structure` turns both into index arrays.

At each value of `x`:

- `_hessian` computes the matrix from a few products with vectors.
- `_band` factorises it.
- `_mode` finds the mode.
- `_marginal` gives the marginal log-likelihood and its gradient.

`_diagonal` is a short cut for independent effects, and `_precision` uses the same algebra for Gaussian fields.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
