"""Keeping each person's page, and the overview of all, up to date."""

import logging
from dataclasses import dataclass

from bids_psyclass.dataset.review import Review
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.derivatives.storage import checksum, digest, write_atomically, write_if_changed
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.report.overview import overview_page
from bids_psyclass.version import __version__

log = logging.getLogger(__name__)

#: In a larger dataset, each of an array's jobs would spend longer on reading the others' records than on its own work.
_MOST_FOR_A_JOB = 500


@dataclass(frozen=True)
class PersonPage:
    """A page ends with a stamp of its own content and of the records that it was made from."""

    output: Output
    participant_id: str
    review: Review  #: of this person

    def _stamp(self, content: bytes) -> bytes:
        home = self.output.root / self.participant_id
        records = sorted(
            path for path in home.glob("**/eeg/*.json") if path.name.endswith(("_quality.json", "_predictions.json"))
        )
        records += sorted(home.glob("*_deviations.json"))
        checksums = [checksum(content), *(checksum(path.read_bytes()) for path in records)]
        key = digest(__version__, self.output.simulated, checksums, repr(sorted(self.review.items())))
        return f"<!-- {key} -->".encode()

    def outdated(self) -> bool:
        path = self.output.page(self.participant_id)
        content, _, stamp = (path.read_bytes() if path.is_file() else b"").rpartition(b"\n")
        return stamp != self._stamp(content)

    def write(self) -> None:
        # Imported here so that a run with nothing to do never loads what draws.
        from bids_psyclass.report.person import person_page

        content = person_page(self.output, self.participant_id, self.review).encode(errors="replace")
        write_atomically(self.output.page(self.participant_id), content + b"\n" + self._stamp(content))


def write_overview(run: Run, processed: Processed) -> None:
    """Of all that the folder holds under this label, whichever run made it."""
    if run.settings.selection.participant_label and len(run.dataset.participant_ids) > _MOST_FOR_A_JOB:
        log.info("A run without --participant-label writes the overview of this large dataset.")
        return
    desc, known = run.settings.execution.desc, {names.stem: quality for names, quality in processed}
    found = {own.stem: known.get(own.stem) or own.quality() for own in find_derivatives(run.output.root, desc=desc)}
    qualities = {stem: quality for stem, quality in found.items() if quality}
    page = overview_page(run.output, desc, qualities, run.review, run.settings.inclusion)
    write_if_changed(run.output.overview(desc), page.encode(errors="replace"))
    log.info("%s shows every recording's quality, and leads to its review.", run.output.overview(desc).name)
