from ._bootstrap import bootstrap as bootstrap
from ._catalogue import KEYS as KEYS, find_key as find_key
from ._compare import (
    CANDIDATES as CANDIDATES,
    Comparison as Comparison,
    candidate as candidate,
    compare as compare,
    restore_comparison as restore_comparison,
)
from ._direct import direct_ages as direct_ages
from ._expand import expand as expand
from ._forward import forward_key as forward_key
from ._groups import (
    GroupedResult as GroupedResult,
    fit_groups as fit_groups,
    fit_stocks as fit_stocks,
    fits_of as fits_of,
    restore_groups as restore_groups,
)
from ._hybrid import blend as blend, forward_part as forward_part, hybrid_key as hybrid_key
from ._key_result import key_result as key_result
from ._many import attempt as attempt, fit_each as fit_each
from ._restore import restore_key as restore_key
from ._slicing import slicing_key as slicing_key
