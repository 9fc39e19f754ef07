import csv
import re
from html.parser import HTMLParser

import pandas as pd
import pytest
from helpers import binned, simulate
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import fishlik as fl

HOSTILE = ['=HYPERLINK("x")', "<script>alert(1)</script>", r"$\bad{$ @"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_stands_alone_with_warnings_first(result, tmp_path):
    forward = fl.forward_key(result.data)
    page = Page((forward.save(tmp_path) / "report.html").read_text())
    to_files = [link for link in page.links if not link.startswith(("data:", "#"))]
    assert sum(link.startswith("data:image/png") for link in page.links) >= 6 and "url(" not in page.text
    assert "proportions.csv" in to_files and all((tmp_path / link).is_file() for link in to_files)
    assert (
        page.text.index(forward.warnings[0])
        < page.text.index("Intervals describe")
        < page.text.index("Settings")
        < page.text.index("Citations")
    )
    assert forward.warnings[0] in Page(forward._repr_html_()).text


def test_users_text_stays_text(tmp_path):
    aged, lengths, _ = simulate()
    aged, lengths = (pd.concat(table.assign(**{"=area": label}) for label in HOSTILE) for table in (aged, lengths))
    results = fl.catch_curve(aged, by="=area", first_age=1), fl.fit_groups(binned(aged, lengths, by="=area"), "forward")
    for name, result in zip(("mortality", "proportions"), results, strict=True):
        folder = result.save(tmp_path / name)
        for page in (Page((folder / "report.html").read_text()), Page(result._repr_html_())):
            assert "script" not in page.tags and all(label in page.text for label in HOSTILE)
        with open(folder / f"{name}.csv", newline="") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert "'" + HOSTILE[0] in cells and not any(re.match(r"[=@+]|-\D", cell) for cell in cells)
    assert set(fl.load(tmp_path / "mortality").table["=area"]) == set(HOSTILE)


@pytest.mark.parametrize("years", [1, 60])
def test_no_label_is_clipped(years):
    aged, lengths, _ = simulate(aged=[300] * years)
    key = fl.fial(binned(aged, lengths, plus_group=4), starts=1)
    figures = [
        getattr(fl.plots, name)(key)
        for name in ("coverage", "catch_at_age", "compositions", "key", "lengths", "residuals", "maxima")
    ]
    curves = fl.catch_curve(aged, by="year", first_age=1)
    for figure in [*figures, key.plot(), curves.plot(), fl.plots.mortality(curves)]:
        FigureCanvasAgg(figure).draw()
        box = figure.get_tightbbox()
        assert min(box.x0, box.y0) >= 0 and box.x1 <= figure.get_figwidth() and box.y1 <= figure.get_figheight()
        assert any(label.get_text() for label in figure.findobj(Text))
