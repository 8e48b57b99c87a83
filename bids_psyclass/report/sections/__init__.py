"""Publishing the optional results. Each has a module here, and a template in `templates/sections/`.

A module has the first of these functions, and any of the others:

- `shown(page)` gives its template's values, from the stored tables and record; or None, to stay off the page.
- `notes(result, data)` gives sentences for the report's notes.
- `files(result, data, names)` gives files besides the tables, by their paths in the output folder.
- `facts(result, data, names)` gives fields of the analysis's record.

A template has a macro for each place of the report that it adds to, which the report calls through `slot`:

- `first_screen` under the headline, and `key_figure` or `last_key_figure` among the first screen's figures;
- `performance` (a panel) or `models` in the section on the models;
- `sections` and `last_sections` for whole sections, before and after the explanations;
- `before_effects`, `beside_effects` and `beside_class_means` within those sections;
- `model_maps(model)`, `model_panels(model)` and `model_tables(model)` in one model's explanations.

Figures are described with `report/charts.py` and `report/images.py`, and shown by the macro `picture`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

from markupsafe import Markup

from bids_psyclass.analysis.results import RESULTS
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.tables import Tables
from bids_psyclass.report.class_names import ClassNames
from bids_psyclass.report.figures import Gallery
from bids_psyclass.report.html import macros
from bids_psyclass.report.images import montage_of
from bids_psyclass.report.terms import terms_for
from bids_psyclass.signal.montage import Montage


@dataclass(frozen=True)
class Page:
    """What a group report is made from."""

    record: AnalysisRecord
    tables: Tables
    root: Path | None = None  #: the output folder, if there is one
    gallery: Gallery = field(default_factory=Gallery)

    @classmethod
    def of(cls, record: AnalysisRecord, tables: Tables, files: AnalysisFiles | None = None) -> "Page":
        """Put the classes in words. With `files`, the page links to those of its figures."""
        names = ClassNames.of(record, tables)
        gallery = Gallery(f"desc-{files.name}" if files else None, names.coded)
        return cls(names.in_words(record), names.in_words(tables), files.root if files else None, gallery)

    def rows(self, table: str) -> list[Any]:
        return self.tables.optional.get(table, [])

    @cached_property
    def montage(self) -> Montage:
        return montage_of(self.record.positions)

    @cached_property
    def _sections(self) -> list[Any]:
        values = ((name, import_module(f"{__name__}.{name}").shown(self)) for name in RESULTS)
        common = {
            "record": self.record,
            "terms": terms_for(self.record.target),
            "slot": self.slot,
            "gallery": self.gallery,
        }
        return [macros(f"sections/{name}.html", **common, **shown) for name, shown in values if shown is not None]

    def slot(self, name: str, *arguments: object) -> Markup:
        """Join what the sections add at one place of the report."""
        return Markup().join(getattr(section, name)(*arguments) for section in self._sections if hasattr(section, name))


def from_each(function: str, results: Mapping[str, Any], *arguments: object) -> Iterator[Any]:
    """Call one function of each result's section, where the section has it."""
    for name, result in results.items():
        if found := getattr(import_module(f"{__name__}.{name}"), function, None):
            yield found(result, *arguments)
