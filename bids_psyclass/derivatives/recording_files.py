"""The content of one recording's derivative files, with their sidecars."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import edfio
import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.derivatives.output import SOFTWARE
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.derivatives.storage import arrays_bytes, json_bytes, table_bytes
from bids_psyclass.settings.options import Cleaning
from bids_psyclass.signal.blocks import Blocks
from bids_psyclass.signal.cleaning.steps import Cleaned
from bids_psyclass.signal.cleaning.views import Views
from bids_psyclass.signal.measures.blocks import BLOCK_WINDOWS
from bids_psyclass.signal.measures.connectivity import MEASURE_NAMES
from bids_psyclass.signal.measures.spectra import STEP_S, WINDOW_S, CrossSpectrum, band_power
from bids_psyclass.signal.measures.spectral_shape import FITTED_HZ, alpha_peak, aperiodic_fit, dominant_frequency
from bids_psyclass.signal.recording import LARGEST_SAMPLE, Signal
from bids_psyclass.version import FORMAT_VERSION

_ESTIMATE = f"Welch's method: symmetric Hann windows of {WINDOW_S:g} s every {STEP_S:g} s, outside the excluded spans"


@dataclass(frozen=True)
class ParticipantFiles:
    """Turns results into file contents by name. Nothing here touches the disk."""

    names: Derivative
    source: str
    settings: Mapping[str, Any]

    def _sidecar(self, ending: str, content: Mapping[str, Any], **entities: str) -> dict[str, bytes]:
        sources = [f"bids:raw:{self.source}"] if ending in ("eeg.json", "events.json") else [self.names.uri("eeg.edf")]
        provenance = {
            "Sources": sources,
            "Software": SOFTWARE,
            "Settings": self.settings,
            "FormatVersion": FORMAT_VERSION,
        }
        return {self.names.name(ending, **entities): json_bytes({**content, **provenance})}

    def signal(self, cleaned: Cleaned, cleaning: Cleaning, task_name: str) -> dict[str, bytes]:
        signal = cleaned.signal
        filters: dict[str, Any] = {
            "BandPass": {"Type": "zero-phase FIR", "PassbandHz": [cleaning.l_freq, cleaning.h_freq]}
        }
        if cleaned.notches_hz:
            filters["Notch"] = {"Type": "zero-phase FIR", "FrequenciesHz": list(cleaned.notches_hz)}
        description = {
            "Description": "Cleaned EEG. Spans to leave out are in the events file.",
            "TaskName": task_name,
            "SamplingFrequency": signal.sfreq,
            "PowerLineFrequency": cleaned.noise.mains_hz or "n/a",
            "SoftwareFilters": filters,
            "EEGReference": "as recorded" if cleaning.reference[0].lower() == "none" else " ".join(cleaning.reference),
            "EEGChannelCount": len(signal.montage),
            "RecordingType": "continuous",
            "RecordingDuration": signal.duration_s,
        }
        interpolated = {name: f"interpolated: {reason}" for name, reason in cleaned.bad_channels.items()}
        channels = [
            (name, "EEG", "µV", cleaning.l_freq, cleaning.h_freq, "good", interpolated.get(name))
            for name in signal.montage.names
        ]
        columns = ["name", "type", "units", "low_cutoff", "high_cutoff", "status", "status_description"]
        spans = [(f"{span.start_s:.5f}", f"{span.stop_s - span.start_s:.5f}", span.label) for span in signal.excluded]
        return {
            self.names.name("eeg.edf"): _edf_bytes(signal),
            self.names.name("channels.tsv"): table_bytes(columns, channels),
            self.names.name("events.tsv"): table_bytes(["onset", "duration", "trial_type"], spans),
            **self._sidecar("eeg.json", description),
            **self._sidecar("events.json", {"trial_type": {"Description": "Why no window touches this span"}}),
        }

    def views(self, views: Views) -> dict[str, bytes]:
        largest = float(np.finfo(np.float16).max)
        halves = {name: np.clip(vars(views)[name], -largest, largest).astype("f2") for name in ("ranges", "stretches")}
        return {self.names.name("views.npz"): arrays_bytes(vars(views) | halves)}

    def excerpt(self, signal: Signal, start_s: int, bad: Sequence[str]) -> dict[str, bytes]:
        """Keep some seconds of a skipped recording for its page, in place of the views of a cleaned one."""
        arrays = {"excerpt": signal.data.astype(np.float32), "sfreq": signal.sfreq, "start_s": start_s}
        channels = {"channels": np.array(signal.montage.names), "positions": signal.montage.positions}
        return {self.names.name("views.npz"): arrays_bytes(arrays | channels | {"bad": np.array(bad)})}

    def spectra(self, csd: CrossSpectrum) -> dict[str, bytes]:
        arrays = {
            "csd": csd.matrices.astype(np.complex64),
            "freqs": csd.freqs,
            "channels": np.array(csd.montage.names),
            "positions": csd.montage.positions,
            "n_windows": csd.n_windows,
            "format_version": FORMAT_VERSION,
        }
        columns = {"frequency": {"Description": "Frequency", "Units": "Hz"}} | {
            name: {"Description": f"Power spectral density at {name}", "Units": "µV²/Hz"} for name in csd.montage.names
        }
        about = "csd[f, i, j] is the mean over windows of Xi Xj*, at freqs[f], for channels[i] and channels[j]."
        return {
            self.names.name("csd.npz"): arrays_bytes(arrays),
            self.names.name("spectra.tsv"): _numbers(np.column_stack([csd.freqs, csd.power]), list(columns)),
            **self._sidecar("csd.json", {"Description": about, "Units": "µV²/Hz", "Method": _ESTIMATE}),
            **self._sidecar("spectra.json", {**columns, "Method": _ESTIMATE}),
        }

    def band_power(self, csd: CrossSpectrum, bands: Sequence[Band], passband: Band) -> dict[str, bytes]:
        absolute = band_power(csd, bands)
        total = band_power(csd, [Band("all", min(band.low for band in bands), max(band.high for band in bands))])
        relative = absolute / np.where(total > 0, total, np.nan)
        columns = {
            "channel": {"Description": "Channel"},
            **{f"{band.name}_absolute": {"Description": f"Power in {band}", "Units": "µV²"} for band in bands},
            **{
                f"{band.name}_relative": {
                    "Description": f"Power in {band} as a share of that from the lowest band edge to the highest"
                }
                for band in bands
            },
            "alpha_peak": {"Description": "Highest peak above the aperiodic fit in 7–14 Hz, if any", "Units": "Hz"},
            "aperiodic_slope": {
                "Description": "Slope of log power against log frequency, from 2 Hz to aperiodic_high without 7–14 Hz"
            },
            "dominant_frequency": {"Description": "Peak with the most power above the fit in 4–14 Hz", "Units": "Hz"},
            "aperiodic_high": {"Description": "Where the fit ends: at 40 Hz, or at a low-pass filter", "Units": "Hz"},
        }
        shape = alpha_peak(csd, passband), aperiodic_fit(csd, passband)[0], dominant_frequency(csd, passband)
        high = csd.freqs[passband.holds(csd.freqs) & (csd.freqs <= FITTED_HZ[1])].max(initial=0)
        values = np.vstack([absolute, relative, *shape, np.full(len(csd.montage), high)]).T
        rows = [(name, *row) for name, row in zip(csd.montage.names, values.tolist(), strict=True)]
        return {
            self.names.name("bandpower.tsv"): table_bytes(list(columns), rows),
            **self._sidecar("bandpower.json", columns),
        }

    def connectivity(
        self, matrices: Mapping[str, FloatArray], bands: Sequence[Band], channels: Sequence[str]
    ) -> dict[str, bytes]:
        nodes = {
            "matrix_index": {"Description": "Row and column of the matrices, counted from 0"},
            "node_file": {"Description": "The table that lists the channel"},
            "node_index": {"Description": "The channel's row in that table, counted from 0"},
            "label": {"Description": "The channel's name"},
        }
        rows = [(index, self.names.uri("channels.tsv"), index, name) for index, name in enumerate(channels)]
        files = {
            self.names.name("nodeindices.tsv"): table_bytes(list(nodes), rows),
            **self._sidecar("nodeindices.json", nodes),
        }
        for measure, by_band in matrices.items():
            description = {
                "RelationshipMeasure": MEASURE_NAMES[measure],
                "Directed": measure in ("imcoh", "te"),
                "Weighted": True,
                "ValidDiagonal": False,
                "NonNegative": measure != "imcoh",
                "StorageFormat": "Full",
                "NodeFiles": [self.names.uri("nodeindices.tsv")],
                "BandsHz": {band.name: [band.low, band.high] for band in bands},
            }
            files |= self._sidecar("relmat.json", description, meas=measure)
            for band, matrix in zip(bands, by_band, strict=True):
                files[self.names.name("relmat.dense.tsv", meas=measure, band=band.name)] = _numbers(matrix)
        return files

    def blocks(self, blocks: Blocks) -> dict[str, bytes]:
        arrays = {
            **blocks.pairs,
            "bands": np.array([band.name for band in blocks.bands]),
            "bands_hz": np.array([(band.low, band.high) for band in blocks.bands]),
            "format_version": FORMAT_VERSION,
        }
        about = (
            f"<measure>[k, b, p] is the undirected connectivity in block k of {BLOCK_WINDOWS} windows, in bands[b], "
            "of pair p. Pairs are the upper triangle, row by row, of the channels in the nodeindices table."
        )
        return {
            self.names.name("blocks.npz"): arrays_bytes(arrays),
            **self._sidecar("blocks.json", {"Description": about, "Method": _ESTIMATE}),
        }


def _numbers(matrix: FloatArray, header: Sequence[str] = ()) -> bytes:
    line = "\t".join(["%.7g"] * matrix.shape[1]) + "\n"
    body = (line * len(matrix)) % tuple(matrix.ravel().tolist())
    return (table_bytes(header, []) if header else b"") + body.encode()


def _edf_bytes(signal: Signal) -> bytes:
    """Encode as 16-bit EDF."""
    channels = []
    for name, values, limit in zip(signal.montage.names, signal.data, signal.limits().tolist(), strict=True):
        channels.append(
            edfio.EdfSignal(
                np.clip(values, -limit, limit),
                signal.sfreq,
                label=name,
                physical_dimension="uV",
                physical_range=(-limit, limit),
                digital_range=(-LARGEST_SAMPLE, LARGEST_SAMPLE),
            )
        )
    return edfio.Edf(channels, data_record_duration=1).to_bytes()
