"""Plots and the HTML report, from plain arrays and tables. It knows no estimator.

A report answers a reader's questions in a fixed order (`_page.py`). `_verdict.py` sums up the checks, `_figures.py`
gives each plot its caption, and `_text_tables.py` sets numbers out as text. The other modules draw.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
