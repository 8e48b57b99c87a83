"""The Methods on how each marker is computed."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from bids_psyclass.bands import Band, bands_within
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.errors import in_words
from bids_psyclass.report.references import cite
from bids_psyclass.signal.measures.blocks import BLOCK_S
from bids_psyclass.signal.measures.connectivity import TE_BINS
from bids_psyclass.signal.measures.spectra import WINDOW_S
from bids_psyclass.signal.measures.spectral_shape import FITTED_HZ

_CONNECTIVITY = {
    "coh": "the magnitude of coherence",
    "imcoh": f"imaginary coherency {cite('imcoh')}",
    "plv": f"the phase-locking value {cite('plv')}",
    "wpli": f"the weighted phase lag index {cite('wpli')}",
    "aec": f"the correlation of orthogonalised envelopes {cite('aec')}",
    "te": f"transfer entropy at lag 1 on {TE_BINS} amplitude bins {cite('te')}",
}
#: Each sentence, with the measures that it defines.
_DEFINITIONS = {
    ("abspower",): "Absolute power was the log10 of a band's power in µV².",
    ("relpower",): "Relative power was a band's share of the power from the lowest to the highest band edge.",
    ("thetabeta",): "The theta/beta ratio was the log10 of the ratio of their powers.",
    ("asymmetry",): "Frontal alpha asymmetry was the natural log of alpha power at F4 over that at F3.",
    ("alphapeak",): (
        "The alpha peak frequency was that of the highest peak above the aperiodic fit at 7–14 Hz. It was missing "
        "where no peak reached 1.5 times both the fit and the troughs beside it, or 3 times the troughs if the "
        "dominant frequency was below 7 Hz. The harmonic of such a rhythm did not count."
    ),
    ("dominantfreq",): "The dominant frequency was that of the peak at 4–14 Hz with the most power above the fit.",
    ("exponent", "offset", "peakpower"): (
        "The aperiodic exponent and offset, and the peaks above them, came from the specparam "
        f"model {cite('specparam')} without a knee, with up to four peaks 1–8 Hz wide, over as much of "
        "2–40 Hz as all filters passed."
    ),
    ("permen",): f"Permutation entropy {cite('permen')} had order 3, and was averaged over up to 60 windows of 2 s.",
    ("lzc",): (
        f"Lempel-Ziv complexity {cite('lzc')} was of the signal binarised at its median, in up to 60 windows of 2 s."
    ),
    ("dfa",): (
        f"Detrended fluctuation analysis {cite('dfa')} was of the 8–13 Hz envelope, over 1–5 s. We subtracted 0.08, "
        "which the filter adds to the exponent of white noise."
    ),
    ("duration", "occurrence", "coverage"): (
        f"Four microstate templates were fitted by modified k-means {cite('microstates')} to the peaks of global field "
        "power in up to 200 participants, without labels, and gave each state's duration, occurrence and coverage "
        "without smoothing."
    ),
}


def markers(record: AnalysisRecord) -> Iterator[str]:
    if record.bands:
        yield _spectra(record.bands)
    yield from _definitions(record.measures, record.in_blocks)
    if "exponent" in record.measures and (hz := record.fitted_up_to_hz) and hz < FITTED_HZ[1]:
        yield f"Since some recordings had been low-pass filtered, everyone's aperiodic fit ended at {hz:g} Hz."


def spectra_and_definitions(preprocessing: Mapping[str, Any], measures: Collection[str]) -> Iterator[str]:
    """Describe the markers of a summary, which holds the bands as they were asked for."""
    named = (Band(name, *edges) for name, edges in preprocessing["bands"].items())
    passed = bands_within(named, preprocessing["l_freq"], preprocessing["h_freq"])
    yield _spectra({band.name: (band.low, band.high) for band in passed})
    yield from _definitions(measures, None)


def _spectra(bands: Mapping[str, Sequence[float]]) -> str:
    edges = [f"{name} ({low:g}–{high:g} Hz)" for name, (low, high) in bands.items()]
    return (
        f"Spectra were estimated by Welch's method, in Hann windows of {WINDOW_S:g} s that overlapped by half. "
        f"The bands were {in_words(edges)}, each with its lower edge."
    )


def _definitions(measures: Collection[str], in_blocks: bool | None) -> Iterator[str]:
    """Define the measures, which are the first parts of the markers' names. `in_blocks` is None if it is not known."""
    yield from (text for kinds, text in _DEFINITIONS.items() if any(kind in measures for kind in kinds))
    if connectivity := [words for measure, words in _CONNECTIVITY.items() if measure in measures]:
        graphs = any(measure.endswith("clustering") for measure in measures)
        more = f", clustering coefficient {cite('clustering')} and efficiency" if graphs else ""
        yield (
            f"Connectivity in each band was {in_words(connectivity)}. Each matrix was taken as a weighted graph "
            f"without a threshold, and gave each channel's mean strength{more}."
        )
        if in_blocks:
            yield f"These were averaged over blocks of {BLOCK_S:g} s, so that their bias did not depend on the length."
        elif in_blocks is not None:
            yield "These were computed over whole recordings."
    if set(measures) - {"duration", "occurrence", "coverage"}:
        yield "Markers with a place on the scalp were taken at each channel, in each region and over the whole head."
