"""Reports at the extremes of size, in a real browser."""

import html
import json
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import binned, simulate

import fishlik as fl

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(BROWSER is None, reason="needs Chromium")]

# The report allows no script, so this page opens it in a frame of each width and measures it from outside.
MEASURER = """
<body onload="measure()">
<iframe src="report.html" width="400"></iframe><iframe src="report.html" width="1200"></iframe>
<iframe src="printed.html" width="673"></iframe>
<pre id="found"></pre>
<script>
function measure() {
  const found = [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument;
    const isShown = element => element !== null && element.offsetWidth > 0;
    const isCut = element => element.scrollWidth > element.clientWidth + 1;
    return {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      requests: frame.contentWindow.performance.getEntriesByType("resource").map(entry => entry.name),
      pictures: page.images.length,
      broken: [...page.images].filter(image => !image.naturalWidth || image.alt.length < 20).length,
      cut: [...page.querySelectorAll(".scroll")].filter(isCut).length,
      cutInSilence: [...page.querySelectorAll(".scroll")].filter(
        table => isCut(table) && !isShown(table.nextElementSibling.querySelector(".narrow"))
      ).length,
      links: [...page.links].map(link => link.getAttribute("href")).filter(target => target[0] != "#"),
    };
  });
  document.getElementById("found").textContent = JSON.stringify(found);
}
</script>
"""


def survey(years, strata):
    """Two hauls in each year and stratum, with long names, and no otoliths in every third stratum."""
    random = np.random.default_rng(0)
    names = [f"A stratum with a long name, number {number}" for number in range(strata)]
    hauls = pd.MultiIndex.from_product([range(1960, 1960 + years), names, [0, 1]], names=["year", "stratum", "twin"])
    hauls = hauls.to_frame(index=False).drop(columns="twin")
    hauls = hauls.assign(haul=hauls.index, area_swept=0.03, total=random.integers(20, 900, len(hauls)))
    hauls = hauls.assign(
        lat=random.uniform(51, 61, len(hauls)).round(1), lon=random.uniform(-3, 9, len(hauls)).round(1)
    )
    fish = hauls.loc[hauls.index.repeat(max(2, 150 // strata)), ["year", "haul", "stratum"]]
    ages = np.minimum(random.geometric(0.15, len(fish)), 30)
    lengths = np.rint(80 * (1 - np.exp(-0.15 * ages)) + random.normal(5, 2, len(fish)))
    fish = fish.assign(length=lengths.clip(2), age=ages, weight_kg=1e-5 * lengths.clip(2) ** 3)
    aged = fish[~fish.stratum.isin(names[2::3])]
    areas = pd.DataFrame({"stratum": names, "area": 900})
    design = {"hauls": hauls, "strata": areas, "lengths_include_aged": True, "bin_width": 4}
    return fl.expand(fl.age_length_data(aged, fish[["year", "haul", "length"]], **design), "forward", replicates=20)


RESULTS = {
    "1 year and 1 stratum": lambda: survey(1, 1),
    "60 years and 1 stratum": lambda: survey(60, 1),
    "1 year and 200 strata": lambda: survey(1, 200),
    "60 years and 200 strata": lambda: survey(60, 200),
    "a sample of 60 years": lambda: fl.fial(binned(*simulate(aged=[300] * 60)[:2], plus_group=4), starts=1),
    "60 catch curves": lambda: fl.catch_curve(simulate(aged=[300] * 60)[0], by="year"),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_report_fits_a_phone_a_screen_and_a_sheet_of_a4(tmp_path, name):
    folder = RESULTS[name]().save(tmp_path / "result", title="A_title_with_no_spaces_" * 6)
    page = (folder / "report.html").read_text("utf-8")
    as_printed = page.replace("@media screen", "@media speech").replace("@media print", "@media screen")
    (folder / "printed.html").write_text(as_printed, "utf-8")
    (folder / "measure.html").write_text(MEASURER)
    options = ["--headless", "--no-sandbox", "--allow-file-access-from-files", "--hide-scrollbars", "--dump-dom"]
    command = [BROWSER, *options, f"--user-data-dir={tmp_path / 'profile'}", (folder / "measure.html").as_uri()]
    output = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    phone, screen, sheet = json.loads(html.unescape(re.search(r'<pre id="found">(.*?)</pre>', output, re.S)[1]))

    for found in (phone, screen, sheet):
        assert (found["overflow"], found["requests"], found["broken"], found["cutInSilence"]) == (0, [], 0, 0)
    assert screen["pictures"] >= 4 and screen["cut"] == 0
    assert [link for link in screen["links"] if not (folder / link).is_file()] == []
    if "200 strata" in name:
        assert "All 200 strata are drawn" in page
