"""Keeping each participant's page, and the overview of all, up to date."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from bids_psyclass.dataset.review import Decisions, Review
from bids_psyclass.derivatives.analysis import AnalysisFiles, analysis_names
from bids_psyclass.derivatives.analysis_record import recorded_group
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.pages import page_key, write_page
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.derivatives.storage import digest, file_checksum
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.report.overview import overview_page
from bids_psyclass.settings.options import Inclusion
from bids_psyclass.version import __version__


@dataclass(frozen=True)
class PersonPage:
    """A participant's page, which is written again when the records that it shows change."""

    output: Output
    participant_id: str
    review: Review  #: of this participant
    stale: Collection[str]  #: the analyses that are out of date

    def _key(self) -> str:
        home = self.output.root / self.participant_id
        records = sorted(
            path for path in home.glob("**/eeg/*.json") if path.name.endswith(("_quality.json", "_predictions.json"))
        )
        deviations = sorted(home.glob("*_deviations.json"))
        stale = [name for name in sorted(self.stale) if any(f"_desc-{name}_" in path.name for path in deviations)]
        contents = [file_checksum(path) for path in (*records, *deviations)]
        return digest(__version__, self.output.simulated, contents, repr(sorted(self.review.items())), stale)

    def outdated(self) -> bool:
        return page_key(self.output.page(self.participant_id)) != self._key()

    def write(self) -> None:
        # Imported here so that a run with nothing to do never loads what draws.
        from bids_psyclass.report.person import person_page

        page = person_page(self.output, self.participant_id, self.review, self.stale)
        write_page(self.output.page(self.participant_id), page, self._key())


def write_pages(run: Run, ids: Iterable[str]) -> None:
    reviews: dict[str, dict[str, Decisions]] = defaultdict(dict)
    for name, decisions in run.review.items():
        reviews[name.partition("_")[0]][name] = decisions
    root = run.output.root
    stale = [name for name in analysis_names(root) if AnalysisFiles(root, name).marked_reasons()]
    pages = [PersonPage(run.output, participant, reviews[participant], stale) for participant in ids]
    list(run.workers.map(PersonPage.write, [page for page in pages if page.outdated()], "Pages"))


def write_overview(run: Run, desc: str, processed: Processed) -> None:
    """Write the overview of all that the folder holds under a label, whichever run made it."""
    known = {names.stem: quality for names, quality in processed}
    found = {file.stem: known.get(file.stem) or file.quality() for file in find_derivatives(run.output.root, desc=desc)}
    qualities = {stem: quality for stem, quality in found.items() if quality}
    is_current = desc == run.settings.execution.desc
    criteria = run.settings.inclusion if is_current else recorded_group(Inclusion, run.output.recorded_settings(desc))
    page = overview_page(run.output, desc, qualities, run.review, criteria) if qualities else None
    write_page(run.output.overview(desc), page)
