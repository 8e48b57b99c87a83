"""Both reports in headless Chromium."""

import re
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest

from tests.datasets import app, dataset, group

PAGES = ["group/desc-main_report.html", "sub-01.html", "desc-preproc_overview.html"]


@pytest.fixture(scope="module")
def out(tmp_path_factory, drawing):
    root = tmp_path_factory.mktemp("pages")
    options = (
        "--model",
        "bandpower",
        "sparnet",
        "--max-epochs",
        1,
        "--folds",
        2,
        "--embedding",
        "pca",
        "--leakage-check",
        "--correlate",
        "age",
    )
    out = group(dataset(root / "bids"), root / "out", *options)
    assert (
        app(
            root / "bids", out, "participant", "--apply-model", out / "models/main/sparnet", "--participant-label", "01"
        )
        == 0
    )
    return out


@pytest.mark.parametrize("name", PAGES)
@pytest.mark.parametrize("width", [1280, 375])
def test_a_page_is_whole_offline_and_fits(browser, out, name, width):
    page, problems, requests = browser.new_page(viewport={"width": width, "height": 800}, offline=True), [], []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto((out / name).as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    assert problems == [] and [url for url in requests if not url.startswith("data:")] == [(out / name).as_uri()]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert "not a diagnostic device" in page.inner_text("header")

    sizes = page.evaluate(
        "[...document.querySelectorAll('svg')].map(svg => Math.min(svg.getBBox().width, svg.clientWidth))"
    )
    assert len(sizes) > (3 if "overview" in name else 10) and min(sizes) > 50
    decode = "Promise.all([...document.querySelectorAll('image')].map(image => image.decode().then(() => true)))"
    assert len(page.evaluate(decode)) > 5 or "overview" in name
    assert page.evaluate("[...document.querySelectorAll('figure')].every(figure => figure.querySelector('svg, table'))")
    for link in map(urlparse, page.evaluate("[...document.links].map(link => link.href)")):
        assert Path(unquote(link.path)).is_file() and (
            not link.fragment or page.locator(f"#{link.fragment}").count() == 1
        )


def test_the_first_screen_has_the_three_answers_and_the_rest_unfolds(browser, out):
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    page.goto((out / PAGES[0]).as_uri())
    assert page.locator("#result h2").all_inner_texts() == [
        "What was found",
        "How far to believe it",
        "What to do next",
    ]
    assert page.evaluate("document.querySelector('#result').getBoundingClientRect().bottom") < 720
    opened = page.locator(".section[open]")
    assert page.locator("#next li").count() and not opened.count()
    page.locator("#result").get_by_role("link", name="Effects").click()
    assert opened.get_attribute("id") == "effects"
    page.get_by_role("button", name="Open all sections").click()
    assert opened.count() == page.locator(".section").count() == 9


def test_tables_sort(browser, out):
    page = browser.new_page()
    page.goto((out / PAGES[0]).as_uri())
    page.get_by_role("heading", name="Data quality").click()
    table = page.locator("table.sortable").last
    for descending in (False, True):
        table.get_by_text("Amplitude").click()
        values = list(map(float, table.locator("td:nth-child(7)").all_inner_texts()))
        assert values == sorted(values, reverse=descending) and len(set(values)) > 3


def test_each_figure_is_a_file_that_stands_alone(browser, out):
    page = browser.new_page(offline=True)
    page.goto((out / PAGES[0]).as_uri())
    shown = page.evaluate(
        """[...document.querySelectorAll('figure:has(.files)')].map(figure => [
            figure.querySelector('a[href$=svg]').href,
            figure.querySelectorAll('image, .key i').length,
            [...figure.querySelectorAll('text, th, .legend span')].map(own => own.textContent).filter(Boolean),
        ])"""
    )
    links = page.evaluate("[...document.querySelectorAll('.files a')].map(link => link.href)")
    assert len(shown) > 15 and sorted(links) == sorted(path.as_uri() for path in out.glob("group/figures/*"))
    for address, n_images, texts in shown:
        page.goto(address)
        drawn = " ".join(page.locator("text").all_text_contents())
        assert page.locator("image").count() == n_images
        assert set(re.findall(r"\w+", " ".join(texts))) <= set(re.findall(r"\w+", drawn)), address
        pdf = Path(unquote(urlparse(address).path)).with_suffix(".pdf").read_bytes()
        assert pdf.startswith(b"%PDF") and b"/FontFile2" in pdf and b"Helvetica" not in pdf
        assert bool(n_images) == (b"/Subtype /Image" in pdf)
