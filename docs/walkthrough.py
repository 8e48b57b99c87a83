"""Run the walk-through's commands, and take its pictures: python -m docs.walkthrough"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).parent
#: By name: the page, the element that the picture starts at, and its height.
PICTURES = {
    "overview": ("desc-preproc_overview.html", "header", 760),
    "person": ("sub-01.html", "header", 760),
    "report": ("group/desc-main_report.html", "header", 556),
    "effects": ("group/desc-main_report.html#effects", "#effects", 760),
}


def run_commands(text: str, folder: Path) -> None:
    """Those of some Markdown, with this environment's programs."""
    script = "".join(re.findall(r"(?ms)^```sh\n(.*?)^```", text))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", "-ec", script], cwd=folder, env=os.environ | {"PATH": path}, check=True)


def take_pictures(out: Path) -> None:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for name, (address, start, height) in PICTURES.items():
            page = browser.new_page(viewport={"width": 1080, "height": height})
            page.goto(f"{out.as_uri()}/{address}")
            top = page.locator(start).evaluate("element => element.getBoundingClientRect().top + scrollY - 8")
            area = {"x": 0, "y": top, "width": 1080, "height": height}
            page.screenshot(path=DOCS / "pictures" / f"{name}.png", full_page=True, clip=area)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        run_commands((DOCS / "walkthrough.md").read_text(), Path(scratch))
        take_pictures(Path(scratch) / "out")
