"""Keeping each participant's page, and the overview of all, up to date."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain

from bids_psyclass.dataset.review import Decisions, Review
from bids_psyclass.dataset.sessions import person_of
from bids_psyclass.derivatives.analysis import AnalysisFiles, analysis_names
from bids_psyclass.derivatives.analysis_record import recorded_group
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.pages import page_key, write_page
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.derivatives.storage import digest, file_checksum, read_record
from bids_psyclass.execution.workers import Workers
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.report.overview import overview_page
from bids_psyclass.report.standing import remarks_on
from bids_psyclass.settings.options import Inclusion
from bids_psyclass.version import __version__

#: Sentences, by a preprocessing's label and a recording's stem.
Remarks = Mapping[str, Mapping[str, Sequence[str]]]


@dataclass(frozen=True)
class PersonPage:
    """A participant's page, which is written again when the records that it shows change."""

    output: Output
    participant_id: str
    review: Review  #: of this participant
    stale: Collection[str]  #: the analyses that are out of date
    remarks: Remarks  #: on this participant's recordings

    def _key(self) -> str:
        home = self.output.root / self.participant_id
        records = sorted(
            path for path in home.glob("**/eeg/*.json") if path.name.endswith(("_quality.json", "_predictions.json"))
        )
        deviations = sorted(home.glob("*_deviations.json"))
        stale = [name for name in sorted(self.stale) if any(f"_desc-{name}_" in path.name for path in deviations)]
        contents = [file_checksum(path) for path in (*records, *deviations)]
        of_folder = self.output.simulated, self.output.folder_id
        return digest(__version__, of_folder, contents, repr(sorted(self.review.items())), stale, self.remarks)

    def outdated(self) -> bool:
        return page_key(self.output.page(self.participant_id)) != self._key()

    def write(self) -> None:
        # Imported here so that a run with nothing to do never loads what draws.
        from bids_psyclass.report.person import person_page

        page = person_page(self.output, self.participant_id, self.review, self.stale, self.remarks)
        write_page(self.output.page(self.participant_id), page, self._key())


def write_pages(run: Run, ids: Iterable[str]) -> None:
    reviews: dict[str, dict[str, Decisions]] = defaultdict(dict)
    for name, decisions in run.review.items():
        reviews[name.partition("_")[0]][name] = decisions
    root = run.output.root
    stale = [name for name in analysis_names(root) if AnalysisFiles(root, name).marked_reasons()]
    remarks: dict[str, dict[str, dict[str, list[str]]]] = defaultdict(dict)
    for desc in run.output.descs():
        for stem, texts in (read_record(run.output.remarks_path(desc)) or {}).get("Remarks", {}).items():
            remarks[person_of(stem)].setdefault(desc, {})[stem] = texts
    pages = [PersonPage(run.output, name, reviews[name], stale, remarks[name]) for name in ids]
    list(run.workers.map(PersonPage.write, [page for page in pages if page.outdated()], "Pages"))


def write_overview(run: Run, desc: str, processed: Processed) -> set[str]:
    """Write the overview of all that the folder holds under a label, whichever run made it.

    Returns the participants whose pages now have other remarks.
    """
    known = {names.stem: quality for names, quality in processed}
    found = {file.stem: known.get(file.stem) or file.quality() for file in find_derivatives(run.output.root, desc=desc)}
    qualities = {stem: quality for stem, quality in found.items() if quality}
    criteria = recorded_group(Inclusion, run.output.recorded_settings(desc))
    path, used = run.output.remarks_path(desc), {stem: own for stem, own in qualities.items() if own.used}
    earlier, key = read_record(path) or {}, digest([(stem, own.fingerprint) for stem, own in used.items()])
    duplicates = earlier["Duplicates"] if earlier.get("Key") == key else _duplicates(used, run.workers)
    page = overview_page(run.output, desc, qualities, run.review, criteria, duplicates) if qualities else None
    write_page(run.output.overview(desc), page)
    before, now = earlier.get("Remarks", {}), remarks_on(qualities, run.review, criteria, duplicates)
    run.output.write_record(path, {"Key": key, "Duplicates": duplicates, "Remarks": now} if qualities else None)
    return {person_of(stem) for stem in qualities if before.get(stem) != now.get(stem)}


def _duplicates(qualities: Mapping[str, Quality], workers: Workers) -> list[list[str]]:
    """Find the pairs of different participants' recordings that hold one signal."""
    if len(stems := list(qualities)) < 2:
        return []
    n_shares = min(workers.count, 4)
    shares = [slice(first, None, n_shares) for first in range(n_shares)]
    found = chain.from_iterable(workers.results(partial(_copies, list(qualities.values())), shares))
    pairs = sorted([stems[first], stems[second]] for first, second in found)
    return [pair for pair in pairs if person_of(pair[0]) != person_of(pair[1])]


def _copies(qualities: Sequence[Quality], share: slice) -> list[tuple[int, int]]:
    # Imported here so that the parent of the workers never loads SciPy.
    from bids_psyclass.cohort.duplicates import find_copies

    return [(found.first, found.second) for found in find_copies(qualities, share)]
