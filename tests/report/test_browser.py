"""report.html in a real browser."""

import base64
import os
import shutil
from xml.etree import ElementTree

import pytest

import gosf_dist as gd

webdriver = pytest.importorskip("selenium.webdriver")

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    profile = f"--user-data-dir={tmp_path_factory.mktemp('profile')}"
    for flag in [*FLAGS, profile, *(["--no-sandbox"] if as_root else [])]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


@pytest.fixture
def show(browser, folder_of):
    def show(result, width=1280):
        screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.get((folder_of(result) / "report.html").as_uri())

    return show


def each(browser, selector, expression):
    return browser.execute_script(
        f"return [...document.querySelectorAll(arguments[0])].map(e => {expression})", selector
    )


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_fits_the_screen_and_needs_nothing_else(browser, show, any_result, width):
    show(any_result, width)
    assert each(browser, "html", "e.scrollWidth - e.clientWidth") == [0]
    assert set(each(browser, "img", "e.naturalWidth > 0 && e.width >= 300 && e.alt != ''")) == {True}
    assert set(each(browser, "[src], [href]", "(e.src || e.href).split(':')[0]")) == {"data"}
    assert each(browser, "h1", "e.getBoundingClientRect().top < 150") == [True]
    # A blocked request would be logged here.
    assert browser.get_log("browser") == []


def test_the_page_runs_from_the_verdict_to_the_versions(browser, show, found):
    show(found)
    parts = [
        "verdict",
        "signals",
        "scores",
        "qq",
        "path",
        "null",
        "coefficients",
        "features",
        "limits",
        "data",
        "methods",
        "reproduce",
    ]
    assert each(browser, "main > *", "e.id") == parts
    text = dict(zip(parts, each(browser, "main > *", "e.innerText"), strict=True))
    assert "fits tissue (tumour against normal) better than chance" in text["verdict"]
    assert each(browser, ".answers dt", "e.innerText") == [
        "Does anything beat chance?",
        "Which features hold?",
        "How well do they predict?",
    ]
    assert "What this does not mean" in text["limits"]
    assert "gd.select(X, y, case='tumour', family='logistic'" in text["reproduce"]
    assert each(browser, "#features td:first-child", "e.innerText") == found.features
    assert "A positive coefficient goes with the case, tumour" in text["features"]
    assert "2 constant features" in text["data"]
    assert "Journal of Machine Learning Research, 17(203)" in text["methods"]
    assert found.versions["numpy"] in text["reproduce"]


@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.parametrize("kind", ["binary", "continuous", "survival", "genotypes"])
@pytest.mark.slow
def test_each_kind_of_study_shows_its_data(browser, show, evaluated, folder_of, kind, width):
    result = evaluated(kind)
    show(result, width)
    assert each(browser, "html", "e.scrollWidth - e.clientWidth") == [0]
    assert len(each(browser, "#signals img", "e.alt")) == len(result.signals) == 2
    assert set(each(browser, "img", "e.naturalWidth > 0 && e.width >= 300")) == {True}
    assert each(browser, "#signals td:first-child", "e.innerText") == list(result.signals["feature"])

    def words_in(section):
        images = (
            base64.b64decode(uri.partition(",")[2]) for uri in each(browser, f"#{section} img", "e.src")
        )
        return " ".join(text for image in images for text in ElementTree.fromstring(image).itertext())

    held_out = {"binary": "False positive rate", "survival": "high risk"}.get(kind, "Predicted")
    assert held_out in words_in("accuracy")
    assert ("Chromosome" in words_in("scores")) == (kind == "genotypes")
    assert bool(each(browser, "#cv img", "e.alt")) == (kind == "continuous")
    assert (folder_of(result) / "report.html").stat().st_size < 1e6


def test_the_table_of_models_opens_on_a_click(browser, show, found):
    show(found)
    row = browser.find_element("css selector", "tr.marked")
    assert not row.is_displayed()
    browser.find_element("css selector", "#path summary").click()
    assert "yes, selected" in row.text


def test_the_page_reads_as_well_when_nothing_beats_chance(browser, show, nothing):
    show(nothing)
    assert each(browser, "h1", "e.innerText") == ["None of the models tried fits weight better than chance."]
    assert len(each(browser, "img", "e.alt")) == 5
    assert each(browser, "#features table, .marked, .names", "e.tagName") == []


def test_ids_and_labels_stay_text(browser, show, awkward):
    show(awkward)
    assert each(browser, "script, b, [onerror]", "e.tagName") == []
    assert "<img src=x" in browser.title
    cells = each(browser, "#features td:first-child", "e.innerText")
    assert {name for name in awkward.features if name.isprintable()} < set(cells)
    (uri,) = each(browser, "#coefficients img", "e.src")
    labels = set(ElementTree.fromstring(base64.b64decode(uri.partition(",")[2])).itertext())
    assert {r"$\notacommand{$", "=1+1", "_\u57fa\u56e0 {{ 7 * 7 }}"} <= labels


def test_the_notebook_view_keeps_ids_as_text(browser, awkward, tmp_path):
    file = tmp_path / "cell.html"
    file.write_text(f"<meta charset=utf-8>{awkward._repr_html_()}", encoding="utf-8")
    browser.get(file.as_uri())
    assert each(browser, "script, b, [onerror]", "e.tagName") == []
    assert each(browser, "img", "e.naturalWidth > 0") == [True]
    assert "<script>document.title='run'</script>" in each(browser, "td", "e.innerText")


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_of_a_scan(browser, show, width):
    X, sheet, planted = gd.simulated(100, 60, family="gaussian", n_signals=1)
    show(gd.scan(X, sheet.assign(**{"<b>again": sheet["outcome"] ** 3, "order": range(100)}), rng=0), width)
    assert each(browser, "html", "e.scrollWidth - e.clientWidth") == [0]
    assert each(browser, "img", "e.naturalWidth > 0") == [True, True]
    assert each(browser, "#leaders td", "e.innerText")[:2] == [planted[0], "2"]
    assert each(browser, "b", "e.tagName") == []
