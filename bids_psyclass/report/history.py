"""What else was tried in an output folder: the index of its analyses, and the sentences of each report."""

from collections.abc import Sequence

from bids_psyclass.derivatives.analyses_table import AnalysisRow
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.errors import counted
from bids_psyclass.report.html import render
from bids_psyclass.report.terms import terms_for
from bids_psyclass.settings.options import OPTIONS


def index_page(rows: Sequence[AnalysisRow], title: str, simulated: bool) -> str:
    return render(
        "index.html",
        title=title,
        simulated=simulated,
        rows=rows,
        flags=[OPTIONS[name].flag or name for name in rows[0].settings],
        terms={"balanced_accuracy": terms_for(None), "r2": terms_for("score")},
    )


def earlier_in_words(record: AnalysisRecord) -> str:
    """Say how many analyses of the same outcome came first; empty if none did."""
    if not (record.earlier and (n := record.earlier.n_same_outcome)):
        return ""
    return (
        f"{counted(n, 'analysis', 'analyses')} of the same outcome came before this one in its output folder. "
        f"The confidence intervals and p-values are not corrected for {'it' if n == 1 else 'them'}."
    )


def reuse_in_words(record: AnalysisRecord) -> str:
    """Say why the group of --holdout is no independent test; empty if it is one."""
    if not (record.earlier and record.reuses_test_group):
        return ""
    n = record.earlier.held_out_used
    who = f"{n:,} of its {record.held_out:,} participants" if n < record.held_out else "all of its participants"
    how = "scored as a test group" if record.earlier.only_scored else "used"
    return f"The {record.test_group} is not an independent test: {who} had been {how} earlier in this output folder."
