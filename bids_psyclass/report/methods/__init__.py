"""The Methods of an analysis, as headed paragraphs. Every sentence follows from its record or its tables."""

from collections.abc import Iterable, Mapping

from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.tables import Tables
from bids_psyclass.report.history import earlier_in_words, reuse_in_words
from bids_psyclass.report.methods import markers, models, recipes, recordings, software, statistics
from bids_psyclass.report.methods.models import protocol_in_words
from bids_psyclass.report.methods.recordings import cleaning_in_words

__all__ = ["cleaning_in_words", "methods", "paragraphs", "protocol_in_words"]


def methods(record: AnalysisRecord, tables: Tables) -> dict[str, str]:
    """Write each paragraph that applies, under its heading."""
    return paragraphs(
        {
            "Data": recordings.selection(record, tables.quality),
            "Outcome": recordings.labels(record),
            "Preprocessing": recordings.preprocessing(record, tables.quality),
            "Exclusions": recordings.exclusions(record),
            "Channels": recordings.channels(record),
            "Markers": markers.markers(record),
            "Statistical analysis": statistics.statistics(record, tables),
            "Norms": statistics.norms(record),
            "Models": models.models(record),
            "Recipe": recipes.recipe(record),
            "Validation": models.validation(record),
            "Confound audit": models.audit(record),
            "Further analyses": models.further(record, tables),
            "Sensitivity analyses": statistics.sensitivity(tables),
            "Earlier analyses": [earlier_in_words(record), reuse_in_words(record)],
            "Software": software.software(record),
        }
    )


def paragraphs(sentences: Mapping[str, Iterable[str]]) -> dict[str, str]:
    """Join each heading's sentences, and drop the headings that have none."""
    joined = {heading: " ".join(filter(None, parts)) for heading, parts in sentences.items()}
    return {heading: text for heading, text in joined.items() if text}
