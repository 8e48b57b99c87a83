"""The recordings that a group analysis may use, each with its labels."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bids_psyclass.cohort.exclusions import BY_CRITERION, Exclusion, Reason
from bids_psyclass.cohort.labels import Labels
from bids_psyclass.dataset.dates import written_day, written_time
from bids_psyclass.dataset.participants import Participants
from bids_psyclass.dataset.sessions import entity_of
from bids_psyclass.dataset.tables import to_number
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.errors import DataError, counted, listing
from bids_psyclass.statistics.findings import CONTROL
from bids_psyclass.statistics.weights import middle_cut

#: With one participant left out, a class must still be there to learn from.
MIN_CLASS_SIZE = 2
LEAST_SCORED = 6
DATE_COLUMNS = ("acq_time", "recording_date", "session_date", "date")


@dataclass(frozen=True)
class Entry:
    """One recording. `omitted` says why the analysis does not use it, if it does not."""

    names: Derivative
    quality: Quality
    dataset: str
    diagnosis: str | None
    site: str | None
    omitted: Exclusion | None = None
    person: str | None = None  #: the value of --person-column
    score: float | None = None  #: the value of --target
    varying: bool = False  #: whether its participant may have another label in another recording
    group: str | None = None  #: its participant's diagnosis, where the label is a state

    @property
    def label(self) -> tuple[str | None, float | None]:
        return self.diagnosis, self.score

    def entity(self, column: str) -> str | None:
        return entity_of(self.names.stem, column)

    @property
    def participant_id(self) -> str:
        return self.quality.participant_id

    @property
    def id(self) -> tuple[str, str]:
        """The participant's id, with the dataset in which it is unique."""
        return self.dataset, self.participant_id

    @property
    def unusable(self) -> bool:
        """Whether it is left out for a fault of the recording, rather than for its label or as a duplicate."""
        return not self.quality.used or self.omitted_for(Reason.TOO_SHORT, *BY_CRITERION)

    def omitted_for(self, *reasons: Reason) -> bool:
        return self.omitted is not None and self.omitted.reason in reasons


def label_entries(
    processed: Iterable[tuple[Derivative, Quality]], labels: Labels, table: Participants, dataset: str
) -> list[Entry]:
    """Give each recording its labels from `table`, which has a row a recording. A session's date there comes first."""
    entries, labelled = [], labels.labelled
    dated = table.table.find(*filter(table.by_session, DATE_COLUMNS))
    dates = table.values(dated) if dated else {}
    for names, quality in processed:
        key = names.stem
        if day := written_day(dates.get(key)):
            known_time = quality.time if quality.date == day.isoformat() else ""
            quality = replace(quality, date=day.isoformat(), time=written_time(dates.get(key)) or known_time)
        # Only the first revision could write a spectrum that is not finite.
        if quality.used and quality.revision == 1 and not names.cross_spectrum().usable:
            quality = replace(
                quality, status="skipped", reason="its spectrum is not finite. Its site must run it again."
            )
        omitted = None if key in labelled else labels.unlabelled.get(key, Exclusion(Reason.NO_DIAGNOSIS))
        omitted = Exclusion(Reason.NOT_CLEANED, (quality.reason,)) if quality.reason else omitted
        site, person = labels.site.get(key, "unknown" if labels.site else None), labels.person.get(key)
        diagnosis, score = labels.diagnosis.get(key), labels.scores.get(key)
        entry = Entry(names, quality, dataset, diagnosis, site, omitted, person, score, labels.varying)
        entries.append(replace(entry, group=labels.group.get(key)))
    return entries


def require_classes(diagnoses: Iterable[str], omissions: Iterable[str] = ()) -> None:
    """Refuse a cohort that cannot be cross-validated. `omissions` say why other recordings are left out."""
    counts = Counter(diagnoses)
    reasons = Counter(omissions).most_common(1)
    lost = f" Most often left out, {reasons[0][1]} times: {reasons[0][0].rstrip('.')}." if reasons else ""
    found = listing(f"{name}: {n}" for name, n in sorted(counts.items())) or "nobody"
    if len(counts) < 2:
        raise DataError(
            f"The group level needs two classes with usable recordings, and finds {found}.{lost} "
            + ("Each participant's page says more." if reasons else "Check participants.tsv and --label-column.")
            + " A consortium's site of only controls runs its protocol with --config." * (counts.keys() == {CONTROL})
        )
    if small := sorted(name for name, n in counts.items() if n < MIN_CLASS_SIZE):
        if len(counts) > 3 and all(to_number(name) is not None for name in counts):
            raise DataError(
                f"The labels are {len(counts)} different numbers, so they look like a score. Predict it with "
                "--target COLUMN, or make classes with --label-rule, as in 'high:COLUMN>=13' 'low:COLUMN<=7'."
            )
        raise DataError(
            f"Only one participant has the diagnosis {listing(small)}, too few to train and test on ({found}).{lost} "
            "Choose classes with --classes, or merge them with --label-map."
        )


def require_scores(scores: Collection[float], n_people: int, column: str) -> None:
    if n_people < LEAST_SCORED or len(set(scores)) < 2:
        raise DataError(
            f"--target needs {LEAST_SCORED} participants with usable recordings and differing values of {column}, "
            "and finds "
            f"{n_people} with {counted(len(set(scores)), 'value')}. Check the column, and the choice of participants."
        )
    values = np.array(list(scores))
    if min(n_above := (values > middle_cut(values)).sum(), len(values) - n_above) < MIN_CLASS_SIZE:
        raise DataError(f"{column} hardly varies: nearly everyone has {np.median(values):g}. Choose another --target.")


def require_sites_to_leave_out(diagnoses: Sequence[str], sites: NDArray[np.str_]) -> None:
    """Refuse `--cv site` where a fold would have to do without a class."""
    if len(set(sites)) < 2:
        raise DataError(
            "--cv site needs two sites or more, and everyone is at one. Name them with --site-column, or use --pool."
        )
    for name in sorted(set(diagnoses)):
        if len(present := np.unique(sites[np.array(diagnoses) == name])) < 2:
            raise DataError(
                f"--cv site cannot work, since the class {name} is at one site only ({present[0]}): with that site "
                "left out, nobody is there to learn it from. Leave the class out with --classes, or use --cv kfold."
            )
