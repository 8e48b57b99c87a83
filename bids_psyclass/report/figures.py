"""The named figures of a report, which are collected while its page is rendered."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from markupsafe import Markup

from bids_psyclass.derivatives.analysis import as_label
from bids_psyclass.report.charts import Chart
from bids_psyclass.report.images import ConfusionMatrix, Grid

_CONTROL_CHARACTERS = re.compile("[\0-\x1f\ud800-\udfff\ufffe\uffff]")
#: A function like `map`, which may use other processes.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


@dataclass(frozen=True)
class NamedFigure:
    content: Chart | Grid | ConfusionMatrix
    title: str


@dataclass
class Gallery:
    prefix: str | None = None  #: of the files' names; without one, the page links to none
    #: File names keep the classes' codes, and this turns the page's words back into them.
    coded: Callable[[str], str] = str
    figures: dict[str, NamedFigure] = field(default_factory=dict)
    _uses: Counter[str] = field(default_factory=Counter)

    def add(self, words: str, content: Chart | Grid | ConfusionMatrix, caption: str) -> Markup:
        """Keep a figure under a name that is made of some words, and give the links to its files."""
        first, *others = map(as_label, re.findall("[A-Za-z0-9]+", self.coded(words)))
        name = first + "".join(word[0].upper() + word[1:] for word in others)[:100]
        self._uses[name.lower()] += 1
        name += str(n) if (n := self._uses[name.lower()]) > 1 else ""
        self.figures[name] = NamedFigure(content, _CONTROL_CHARACTERS.sub("", f"{words}: {caption}".strip(": ")))
        links = Markup('<small class="files"><a href="{0}.pdf">PDF</a> <a href="{0}.svg">SVG</a></small>')
        return links.format(self._path(name)) if self.prefix else Markup()

    def _path(self, name: str) -> str:
        return f"figures/{self.prefix}_{name}"

    def files(self, mapper: Mapper = map) -> dict[str, bytes]:
        """Draw each figure as PDF and SVG, by the files' paths from the page."""
        drawn = mapper(_drawn, list(self.figures.values()))
        return {
            f"{self._path(name)}.{kind}": content
            for name, files in zip(self.figures, drawn, strict=True)
            for kind, content in files.items()
        }


def _drawn(figure: NamedFigure) -> dict[str, bytes]:
    from bids_psyclass.report.plots import as_files

    return as_files(figure.content, figure.title)
