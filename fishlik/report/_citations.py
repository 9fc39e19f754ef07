"""The papers to cite for each method."""

from collections.abc import Iterable

_PAPERS = {  # by the methods that they are cited for
    "fial hybrid forward hierarchical": (
        "Ailloud, L. E., Lauretta, M. V., Walter, J. F. and Hoenig, J. M. 2019. Estimating age composition for "
        "multiple years when there are gaps in the ageing data: the case of western Atlantic bluefin tuna. ICES "
        "Journal of Marine Science 76: 1690-1701."
    ),
    "slicing": (
        "Ailloud, L. E., Smith, M. W., Then, A. Y., Omori, K. L., Ralph, G. M. and Hoenig, J. M. 2015. Properties of "
        "age compositions and mortality estimates derived from cohort slicing of length data. ICES Journal of Marine "
        "Science 72: 44-53."
    ),
    "probabilistic": (
        "Goodyear, C. P. Fish age determined from length: an evaluation of three methods using simulated red snapper "
        "data."
    ),
    "inverse": (
        "Hoenig, J. M. and Heisey, D. M. 1987. Use of a log-linear model with the EM algorithm to correct estimates "
        "of stock composition and to convert length to age. Transactions of the American Fisheries Society 116: "
        "232-243."
    ),
    "chapman-robson survey": (
        "Chapman, D. G. and Robson, D. S. 1960. The analysis of a catch curve. Biometrics 16: 354-368."
    ),
    "jensen": ("Jensen, A. L. 1996. Ratio estimation of mortality using catch curves. Fisheries Research 27: 61-67."),
    "chapman-robson poisson poisson-glmm jensen survey": (
        "Nelson, G. A. 2019. Bias in common catch-curve methods applied to age frequency data from fish surveys. "
        "ICES Journal of Marine Science, doi:10.1093/icesjms/fsz085."
    ),
    "chapman-robson heincke regression weighted-regression negative-binomial logistic-selectivity": (
        "Smith, M. W., Then, A. Y., Wor, C., Ralph, G., Pollock, K. H. and Hoenig, J. M. 2012. Recommendations for "
        "catch-curve analysis. North American Journal of Fisheries Management 32: 956-967."
    ),
}
_NEW = ("hierarchical", "survey")


def citations(methods: Iterable[str]) -> list[str]:
    papers = [paper for cited_for, paper in _PAPERS.items() if {*cited_for.split()} & {*methods}]
    return papers + [
        f"The {method} method is new in fishlik, and has not been peer-reviewed."
        for method in _NEW
        if method in methods
    ]
