"""Each group of markers against the field's library for it, on one core, from real derivatives."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.kernels import timed
from bids_psyclass.allocator import keep_freed_memory
from bids_psyclass.bands import NAMED_BANDS, Band
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.signal.markers import aperiodic, complexity, microstates
from bids_psyclass.signal.markers.connectivity import clustering, efficiency
from bids_psyclass.signal.measures.connectivity import connectivity
from bids_psyclass.signal.measures.spectra import cross_spectrum
from bids_psyclass.signal.recording import Signal

#: Our work, and the library's.
Pair = tuple[Callable[[], object], Callable[[], object]]


def spectral(signals: Sequence[Signal]) -> Pair:
    from specparam import SpectralGroupModel

    spectra = [cross_spectrum(signal, 45) for signal in signals]
    fitted = Band("", 2, 40.5).holds(spectra[0].freqs)
    inputs = [(csd.freqs[fitted], csd.power[fitted].T) for csd in spectra]
    limits = {"max_n_peaks": aperiodic.MOST_PEAKS, "min_peak_height": aperiodic.LEAST_HEIGHT}
    model = SpectralGroupModel(peak_width_limits=aperiodic.WIDTHS_HZ, verbose=False, **limits)
    return lambda: [aperiodic.fit_spectra(*own) for own in inputs], lambda: [model.fit(*own) for own in inputs]


def graph(signals: Sequence[Signal]) -> Pair:
    import networkx as nx

    bands = [Band(name, *edges) for name, edges in NAMED_BANDS.items()]
    matrices = [connectivity(signal, 45, ["wpli"], bands)[1]["wpli"] for signal in signals]

    def theirs(weights: np.ndarray) -> object:
        made = nx.from_numpy_array(weights)
        paths = nx.all_pairs_dijkstra_path_length(made, weight=lambda *edge: 1 / edge[2]["weight"])
        return nx.clustering(made, weight="weight"), dict(paths)

    return (
        lambda: [(clustering(weights), efficiency(weights)) for weights in matrices],
        lambda: list(map(theirs, np.concatenate(matrices))),
    )


def entropies(signals: Sequence[Signal]) -> Pair:
    """The same windows and the same envelope. The library's fluctuation analysis chooses its own scales."""
    import antropy
    from scipy.signal import hilbert

    def theirs(signal: Signal) -> object:
        rows = np.concatenate(signal.windows(2, 2)[:60])
        alpha = mne.filter.filter_data(signal.usable(), signal.sfreq, 8, 13, verbose="error")
        return (
            [antropy.perm_entropy(row, normalize=True) for row in rows],
            [antropy.lziv_complexity(row > np.median(row), normalize=True) for row in rows],
            list(map(antropy.detrended_fluctuation, np.abs(hilbert(alpha)))),
        )

    return lambda: list(map(complexity.complexity_markers, signals)), lambda: list(map(theirs, signals))


def states(signals: Sequence[Signal]) -> Pair:
    from pycrostates.cluster import ModKMeans
    from pycrostates.io import ChData
    from pycrostates.preprocessing import extract_gfp_peaks

    def ours() -> object:
        maps = np.concatenate(list(map(microstates.peak_maps, signals)))
        templates = microstates.fit_templates(maps, signals[0].montage, 0)
        return [microstates.microstate_markers(signal, templates) for signal in signals]

    def theirs() -> object:
        info = mne.create_info(list(signals[0].montage.names), signals[0].sfreq, "eeg")
        raws = [mne.io.RawArray(signal.usable(), info).filter(2, 20) for signal in signals]
        peaks = [extract_gfp_peaks(raw).get_data() for raw in raws]
        maps = np.hstack([own[:, np.linspace(0, own.shape[1] - 1, 200).astype(int)] for own in peaks])
        model = ModKMeans(4, n_init=10, random_state=0)
        model.fit(ChData(maps, info))
        return [model.predict(raw).compute_parameters() for raw in raws]

    return ours, theirs


def marker_rows(out: Path, n_people: int = 20) -> Iterator[str]:
    """Each side runs once before it is timed, so that no compiling counts."""
    import pycrostates

    keep_freed_memory()
    for library in (mne, pycrostates):
        library.set_log_level("error")
    signals = [names.signal() for names in find_derivatives(out)[:n_people]]
    groups = {"specparam": spectral, "NetworkX": graph, "AntroPy": entropies, "Pycrostates": states}
    for library, pair in groups.items():
        with threadpool_limits(1):
            for work in pair(signals[:1]):
                work()
            ours, theirs = (timed(work, 3)[0] for work in pair(signals))
        yield f"markers against {library}: {theirs / ours:.1f}x ({ours:.2f} s against {theirs:.2f} s)"
