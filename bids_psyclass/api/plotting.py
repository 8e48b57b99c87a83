"""A report's figures as Matplotlib's."""

from typing import Any

from bids_psyclass.errors import NoMatchError, listing, suggestion
from bids_psyclass.report.group import group_report
from bids_psyclass.report.sections import Page


def plot_from(page: Page, name: str) -> Any:
    from matplotlib import pyplot

    from bids_psyclass.report.plots import plotted

    group_report(page, "")
    if name not in (figures := page.gallery.figures):
        raise NoMatchError(f"There is no figure {name} (found: {listing(figures, 60)}).{suggestion(name, figures)}")
    return plotted(figures[name].content, pyplot.figure(dpi=200))
