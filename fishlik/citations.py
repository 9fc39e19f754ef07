"""The full references that the catalogues of methods cite, and that the reports print."""

AILLOUD_2019 = (
    "Ailloud, L. E., Lauretta, M. V., Walter, J. F. and Hoenig, J. M. 2019. Estimating age composition for multiple"
    " years when there are gaps in the ageing data: the case of western Atlantic bluefin tuna. ICES Journal of "
    "Marine Science 76: 1690-1701."
)
AILLOUD_2015 = (
    "Ailloud, L. E., Smith, M. W., Then, A. Y., Omori, K. L., Ralph, G. M. and Hoenig, J. M. 2015. Properties of "
    "age compositions and mortality estimates derived from cohort slicing of length data. ICES Journal of Marine "
    "Science 72: 44-53."
)
GOODYEAR = (
    "Goodyear, C. P. Fish age determined from length: an evaluation of three methods using simulated red snapper data."
)
HOENIG_HEISEY_1987 = (
    "Hoenig, J. M. and Heisey, D. M. 1987. Use of a log-linear model with the EM algorithm to correct estimates of "
    "stock composition and to convert length to age. Transactions of the American Fisheries Society 116: 232-243."
)
CHAPMAN_ROBSON_1960 = "Chapman, D. G. and Robson, D. S. 1960. The analysis of a catch curve. Biometrics 16: 354-368."
JENSEN_1996 = "Jensen, A. L. 1996. Ratio estimation of mortality using catch curves. Fisheries Research 27: 61-67."
NELSON_2019 = (
    "Nelson, G. A. 2019. Bias in common catch-curve methods applied to age frequency data from fish surveys. ICES "
    "Journal of Marine Science, doi:10.1093/icesjms/fsz085."
)
SMITH_2012 = (
    "Smith, M. W., Then, A. Y., Wor, C., Ralph, G., Pollock, K. H. and Hoenig, J. M. 2012. Recommendations for "
    "catch-curve analysis. North American Journal of Fisheries Management 32: 956-967."
)
PUNT_2008 = (
    "Punt, A. E., Smith, D. C., KrusicGolub, K. and Robertson, S. 2008. Quantifying age-reading error for use in "
    "fisheries stock assessments, with application to species in Australia's southern and eastern scalefish and shark "
    "fishery. Canadian Journal of Fisheries and Aquatic Sciences 65: 1991-2005."
)
STEWART_HAMEL_2014 = (
    "Stewart, I. J. and Hamel, O. S. 2014. Bootstrapping of sample sizes for length- or age-composition data used in "
    "stock assessments. Canadian Journal of Fisheries and Aquatic Sciences 71: 581-588."
)
