import shutil

import pytest

import pylina
from pylina.base import progress
from tests.surveys import CHAIN, survey

MEASURE = """() => {
    const table = document.querySelector("table");
    return {
        page: document.documentElement.scrollWidth,
        right: table.getBoundingClientRect().right,
        room: table.parentElement.getBoundingClientRect().right,
        tallest: Math.max(...[...table.rows].map(row => row.offsetHeight)),
        pictures: [...document.images].every(image => image.naturalWidth > 0),
    }
}"""


@pytest.fixture(scope="module")
def open_fit():
    truth = survey(CHAIN, noise="normal")
    model = truth.model.replace("a =~", "Conscientiousness =~").replace("b =~", "Agreeableness =~")
    return pylina.lina(model, truth.data, engine="native")


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium, which `make test` installs")
def test_the_report_fits_a_phone_and_a_desk(open_fit, tmp_path):
    from playwright.sync_api import sync_playwright

    open_fit.report(path := tmp_path / "report.html")
    with sync_playwright() as driver, driver.chromium.launch(executable_path=shutil.which("chromium")) as browser:
        for width in (400, 1280):
            page = browser.new_page(viewport={"width": width, "height": 800})
            page.goto(path.as_uri())
            measured = page.evaluate(MEASURE)
            assert measured["page"] <= width
            assert measured["right"] <= measured["room"] + 1
            assert measured["tallest"] < 70
            assert measured["pictures"]


def test_findings_lead_and_an_open_direction_is_never_an_arrow(open_fit, tmp_path):
    text = open_fit.summary()
    assert text.index("do not say which way") < text.index("Would Settle") < text.index("Failed Checks")
    assert " -> " not in text
    open_fit.report(path := tmp_path / "report.html")
    page = path.read_text(encoding="utf-8")
    assert "→" not in page
    assert page.casefold().count("non-gaussianity") == 1
    assert "Zeng, Y." in page
    assert "Rosseel" not in page


def test_only_a_slow_fit_shows_its_progress(chain, capsys, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 600)
    pylina.lina(chain.model, chain.data, engine="native", progress=True)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "PATIENCE", 0)
    pylina.lina(chain.model, chain.data, engine="native", progress=True)
    assert "pylina: " in capsys.readouterr().err
