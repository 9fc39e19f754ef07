import numpy as np
import pytest
from helpers import binned, needs_shared, simulate, stock

import fishlik as fl


def test_a_year_whose_fish_grew_otherwise_is_named_first_in_the_report(tmp_path):
    aged, lengths, _ = simulate(aged=(400, 400, 400, 20), measured=50_000)
    aged["age"] = np.where(aged.year == 2001, np.maximum(aged.age - 1, 1), aged.age)
    with pytest.warns(fl.FishlikWarning, match="disagrees with the aged fish of 200.*`effective_n`"):
        result = fl.fial(binned(aged, lengths))
    table = result.check()
    assert table.year.tolist() == [2000, 2001, 2002] and not table.agrees[1] and table.gap.idxmax() == 1
    assert fl.forward_key(result.data).check().gap.max() < 1e-12
    page = (result.save(tmp_path) / "report.html").read_text()
    assert page.index("disagrees") < page.index("Proportions at age</h3>") < page.index("The check against")


@pytest.mark.parametrize("design", ["small", "bluefin"])
@pytest.mark.slow
def test_false_alarms_are_rare_where_the_model_is_right(design):
    grid = {"bin_width": 15, "bin_origin": 20, "plus_group": 16}
    datasets = [
        binned(*simulate(seed, aged=(60, 150, 400, 1000))[:2])
        if design == "small"
        else fl.age_length_data(*fl.example_data(seed)[:2], **grid)
        for seed in range(200)
    ]
    alarms = [not fit.check().agrees.all() for fit in fl.fial_many(datasets, starts=1).fits.values()]
    assert len(alarms) == 200 and np.mean(alarms) <= 0.05


@needs_shared
@pytest.mark.slow
def test_rock_sole_s_1999_is_flagged():
    [row] = fl.fial(stock("rock_sole")).check().query("year == 1999").itertuples()
    assert (
        not row.agrees and row.worst_age == 6 and (row.fitted, row.observed) == pytest.approx((0.266, 0.021), abs=0.01)
    )
