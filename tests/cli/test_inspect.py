import subprocess
import sys

import made_up
import pandas as pd
import pytest
from made_up import written

import fishlik as fl

SURVEY = made_up.survey()
FISH = made_up.fish()
KINDS = {
    "fish": FISH,
    "lengths": FISH[["year", "length"]],
    "ages": pd.DataFrame({"year": [2001, 2002], **{f"X{age}": [90 // age, 80 // age] for age in range(1, 7)}}),
    "hauls": SURVEY["hauls"],
    "strata": SURVEY["strata"],
    "index-area": pd.DataFrame({"rectangle": ["40F1", "41F1"]}),
    "total-catch": pd.DataFrame({"year": [2001, 2002], "catch": [5000, 6000]}),
    "rereads": made_up.rereads(),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_table_is_recognised(kind):
    [table] = fl.inspect(KINDS[kind]).tables.itertuples()
    assert (table.taken_as, table.error) == (kind, "")


def test_the_kind_can_be_given():
    assert fl.inspect(FISH, taken_as="lengths").columns.role.tolist() == ["year", "length", "not used"]


def test_roles_units_and_what_is_left_out_are_shown_with_their_flags(cli, tmp_path):
    hauls = SURVEY["hauls"].rename(columns={"area_swept": "Area swept (ha)"}).assign(valid=["N"] + ["Y"] * 15)
    tables = SURVEY | {"hauls": hauls, "strata": SURVEY["strata"].rename(columns={"area": "area_km2"})}
    status, output, _ = cli("inspect", *(written(tmp_path, table, f"{name}.csv") for name, table in tables.items()))
    lines = [" ".join(line.split()) for line in output.splitlines()]
    lost = ((SURVEY["lengths"].year == 2021) & (SURVEY["lengths"].haul == 1)).sum()
    assert status == 0
    assert 'Area swept (ha) effort ha --column effort=NAME, --unit "Area swept (ha)=UNIT"' in lines
    assert "1 that 'valid' marks as invalid --ignore valid" in lines
    assert f"{lost} of hauls that were left out" in lines
    assert "areas swept in ha were converted to km2" in output


def test_a_table_that_is_refused_does_not_hide_the_others(cli, tmp_path):
    status, output, _ = cli(
        "inspect", written(tmp_path, "length,age\n20,2\n20,x7\n", "bad.csv"), written(tmp_path, FISH)
    )
    assert status == 2 and "'x7' is not a number" in " ".join(output.split()) and "300 fish" in output


def test_it_does_not_import_jax(tmp_path):
    paths = [str(written(tmp_path, table, f"{kind}.csv")) for kind, table in KINDS.items()]
    program = f"import sys; from fishlik.cli import main; main(['inspect', *{paths!r}]); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0
