from ._curves import (
    CURVES as CURVES,
    Gompertz as Gompertz,
    Growth as Growth,
    Richards as Richards,
    VonBertalanffy as VonBertalanffy,
    growth_from_settings as growth_from_settings,
    growth_settings as growth_settings,
)
from ._fit import GrowthFit as GrowthFit, fit_growth as fit_growth, months_past_age as months_past_age
