"""Reviewing and printing, in Chromium and in Firefox."""

import re
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from bids_psyclass.simulate.cohort import write_dataset
from tests.browsers import ChromiumTab, Firefox, FirefoxTab, soon
from tests.datasets import app, group, people, record, table, with_columns

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def new_tab(request, tmp_path_factory):
    if request.param == "chromium":
        yield partial(ChromiumTab, request.getfixturevalue("browser").new_context())
        return
    if not (program := shutil.which("firefox-esr") or shutil.which("firefox")):
        pytest.skip("Firefox is not installed.")
    firefox = Firefox(program, tmp_path_factory.mktemp("profile"))
    yield partial(FirefoxTab, firefox)
    firefox.close()


def cleaned(bids, out, review=None):
    more = []
    if review:
        (out.parent / "review.tsv").write_text(review)
        more = ["--review", out.parent / "review.tsv"]
    assert app(bids, out, "participant", "--participant-label", "01", "02", *more) == 0
    return out


@pytest.fixture
def out(bids, tmp_path):
    return cleaned(bids, tmp_path / "out")


@pytest.fixture
def tab(new_tab, out):
    opened = new_tab()
    opened.goto((out / "sub-01.html").as_uri())
    return opened


def of(selector):
    return f"document.querySelector('{selector}')"


def place(tab, selector, across=0.5):
    tab.js(f"{of(selector)}.scrollIntoView({{block: 'center'}})")
    box = tab.js(f"{of(selector)}.getBoundingClientRect().toJSON()")
    return box["x"] + across * box["width"], box["y"] + box["height"] / 2


def click(tab, selector, button=0):
    tab.drag(*[place(tab, selector)] * 2, button)


def tab_to(tab, selector):
    for _ in range(30):
        tab.press("Tab")
        if tab.js(f"document.activeElement.matches('{selector}')"):
            return
    raise AssertionError(f"Tab does not reach {selector}.")


def saved(tab):
    return tab.downloaded(lambda: click(tab, "#saving button"))


def rows(text):
    lines = [line.replace("\tn/a", "").split("\t") for line in text.splitlines()[1:-1]]
    return {(name[4:6], *rest) for name, *rest in lines}


def test_a_whole_review_needs_no_mouse(bids, out, tab):
    tab_to(tab, "[data-channel=C3]")
    tab.press("Enter")
    tab_to(tab, ".exclude")
    tab.press(" ", "Tab", *"asleep", "Tab", "3", "Tab", "5", "Enter")
    tab_to(tab, "#saving button")
    review = tab.downloaded(lambda: tab.press("Enter"))
    assert rows(review) == {("01", "bad_channel", "C3"), ("01", "exclude", "asleep"), ("01", "bad_span", "3", "2")}
    cleaned(bids, out, review)
    tab.reload()
    soon(lambda: tab.js(f"{of('#saving')}.hidden"))
    assert "excluded in review: asleep" in tab.js("document.body.innerText")


def test_two_folders_on_one_port_keep_their_decisions_apart(bids, out, new_tab, tmp_path):
    served = [out]

    def handler(*arguments):
        return SimpleHTTPRequestHandler(*arguments, directory=served[0])

    other, tab = cleaned(bids, tmp_path / "other"), new_tab()
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/sub-01.html"
        tab.goto(address)
        click(tab, ".exclude")
        found = []
        for visit, served[0] in enumerate((other, out)):
            tab.goto(f"{address}?{visit}")
            found.append(tab.js(f"{of('.exclude')}.checked"))
        server.shutdown()
    assert found == [False, True]


def test_a_tab_that_stayed_open_over_a_run_erases_nothing(bids, out, tab, new_tab):
    other = new_tab()
    other.goto((out / "sub-02.html").as_uri())
    click(tab, "[data-channel=C3]")
    cleaned(bids, out, saved(tab))
    click(tab, "[data-channel=P4]")
    assert rows(saved(tab)) == {("01", "bad_channel", "C3"), ("01", "bad_channel", "P4")}
    click(other, "[data-channel=O1]")
    assert {("01", "bad_channel", "C3"), ("02", "bad_channel", "O1")} <= rows(saved(other))


def test_a_typed_reason_outlasts_a_reload_and_going_back(out, tab):
    click(tab, ".exclude")
    tab.press("Tab", *"drowsy")
    tab.reload()
    assert tab.js(f"{of('.reason')}.value") == "drowsy"
    tab.goto((out / "desc-preproc_overview.html").as_uri())
    tab.back()
    assert tab.js(f"{of('.reason')}.value") == "drowsy" and rows(saved(tab)) == {("01", "exclude", "drowsy")}


def test_only_a_drag_marks_a_span_and_an_impossible_one_is_explained(bids, out, tab):
    click(tab, ".seconds")
    for start, end, words in (("9", "4", "end after it"), ("25", "30", "from 0 to 20 s"), ("0", "19", "nearly all")):
        tab.js(f"({of('.from')}.value = {start}, {of('.to')}.value = {end})")
        click(tab, ".mark")
        assert words in tab.js(f"{of('.problem')}.textContent")
    assert tab.js(f"{of('#saving')}.hidden")
    tab.drag(place(tab, ".seconds", 0.11), place(tab, ".seconds", 0.24))
    review = saved(tab)
    assert rows(review) == {("01", "bad_span", "2", "3")}
    cleaned(bids, out, review)
    tab.drag(place(tab, ".seconds", 0.5), place(tab, ".seconds", 0.6), button=2)
    assert tab.js("document.querySelectorAll('.decided li').length") == 1


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    """Age gives the diagnosis, 03 to 05 are one recording, 06 is loud, and 07 has four flat channels."""
    root, cohort = tmp_path_factory.mktemp("troubled"), people(20)
    cohort = [
        with_columns(one, age=30 + 30 * (one.columns["diagnosis"] == "control") + n % 9) for n, one in enumerate(cohort)
    ]
    cohort[3].data[:] = cohort[4].data[:] = cohort[2].data
    cohort[5].data[:] *= 8
    cohort[6].data[:4] = np.zeros(1)
    return group(write_dataset(root / "bids", cohort), root / "out", "--model", "bandpower", "portable")


def test_a_page_says_how_its_recording_stands(troubled, new_tab):
    tab, texts = new_tab(), {}
    for label in ("01", "04", "06", "07"):
        tab.goto((troubled / f"sub-{label}.html").as_uri())
        texts[label] = tab.js("document.body.innerText")
    assert "duplicate" not in texts["01"] and "outlier" not in texts["01"]
    assert re.search("same signal as sub-03.*, sub-05", texts["04"]) and "outlier in “Amplitude" in texts["06"]
    assert "Skipped" in texts["07"] and tab.js("document.querySelectorAll('[data-channel].lost').length") == 4
    overview = (troubled / "desc-preproc_overview.html").read_text()
    assert "3 are duplicates" in overview
    assert sorted(map(int, re.findall(r'href="sub-(..)', overview)[:5])) == [3, 4, 5, 6, 7]
    assert sum("same recording" in warning for warning in record(troubled)["Warnings"]) == 1


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="Poppler is not installed.")
def test_a_printed_report_is_whole(troubled, new_tab):
    tab = new_tab()
    tab.goto((troubled / "group/desc-main_report.html").as_uri())
    printed = subprocess.run(["pdftotext", "-raw", "-", "-"], input=tab.pdf(), capture_output=True, check=True).stdout
    text = " ".join(printed.decode().split())
    wanted = [*table(troubled, "quality").participant_id, "confound:age", "Brier", "gamma", "Eyes", "Corrected p"]
    wanted += [" ".join(warning.split()[:4]) for warning in record(troubled)["Warnings"]]
    assert [words for words in wanted if words not in text] == []
