"""The page of one participant: each recording's traces, spectrum, scalp maps, what was removed, and any prediction."""

import zipfile
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from bids_psyclass.arrays import FloatArray
from bids_psyclass.dataset.formats.npy import read_npz
from bids_psyclass.dataset.review import Review, cells_by_recording
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.derivatives.recording import Derivative, find_derivatives
from bids_psyclass.derivatives.rows import read_typed
from bids_psyclass.derivatives.storage import number, read_record, read_rows
from bids_psyclass.derivatives.tables import RecordingPredictionRow, RecordingScoreRow, SaliencyRow
from bids_psyclass.report.charts import GREY, Axis, Chart, colour
from bids_psyclass.report.effects import deviation_grids
from bids_psyclass.report.html import render
from bids_psyclass.report.images import Cell, Scale, montage_of, scalp_grid, scalp_map
from bids_psyclass.report.saliency import saliency_grid
from bids_psyclass.report.traces import map_of_seconds, traces, worst_stretches
from bids_psyclass.signal.cleaning.indices import INDEX_WORDS
from bids_psyclass.signal.measures.spectra import CrossSpectrum
from bids_psyclass.signal.montage import Montage
from bids_psyclass.signal.recording import Signal

_DAMAGE = (OSError, ValueError, KeyError, IndexError, EOFError, zipfile.BadZipFile)


def person_page(
    output: Output,
    participant_id: str,
    review: Review,
    stale: Collection[str] = (),
    remarks: Mapping[str, Mapping[str, Sequence[str]]] | None = None,
) -> str:
    """Render the page. `stale` names the analyses that are out of date, and `remarks` go by label and stem."""
    found = find_derivatives(output.root, participant_id)
    applied = map(_prediction, sorted((output.root / participant_id).glob("**/eeg/*_predictions.json")))
    predictions = sorted(filter(None, applied), key=lambda item: not item["record"]["Model"].endswith("-local"))
    deviations = [
        (f"the norm of the {item['record']['Model']} model, {item['name']}", item["record"].get("Deviations"))
        for item in predictions
    ]
    for record in filter(None, map(read_record, sorted((output.root / participant_id).glob("*_deviations.json")))):
        warning = ["This analysis is out of date. Run it again."] if record["Analysis"] in stale else []
        deviations += [
            (
                f"the norm of the analysis {record['Analysis']}, {unit['Label']}",
                unit | {"Warnings": [*warning, *unit["Warnings"]]},
            )
            for unit in record["Units"]
        ]
    return render(
        "person.html",
        title=participant_id,
        simulated=output.simulated,
        folder=output.folder_id,
        recordings=[
            _recording(names, quality) | {"remarks": (remarks or {}).get(names.desc, {}).get(names.stem, ())}
            for names in found
            if (quality := names.quality())
        ],
        decisions=cells_by_recording(review, [names.stem.rpartition("/")[2] for names in found]),
        overviews={names.desc: output.overview(names.desc).name for names in found},
        predictions=predictions,
        deviations=[
            (title, norm, deviation_grids(norm["Maps"], montage_of(norm["Positions"])))
            for title, norm in deviations
            if norm
        ],
    )


def _recording(names: Derivative, quality: Quality) -> dict[str, Any]:
    shown = {"name": names.stem.rpartition("/")[2], "desc": names.desc, "quality": quality, "traces": None}
    if not quality.used:
        return shown | {"excerpt": _excerpt(names) if names.name("views.npz") in quality.outputs else None}
    try:
        signal, csd, powers = names.signal(), names.cross_spectrum(), read_rows(names.path("bandpower.tsv"))
        views = names.views()
    except _DAMAGE:
        # The files of another preprocessing may be damaged or removed. Its own next run restores them.
        return shown
    bands = [column.removesuffix("_relative") for column in powers[0] if column.endswith("_relative")]
    shares = np.nan_to_num([[number(row[f"{band}_relative"]) for band in bands] for row in powers])
    return shown | {
        "artefact_words": INDEX_WORDS,
        "traces": traces(signal, list(quality.interpolated)),
        "as_recorded": bool(views),
        "seconds": map_of_seconds(signal, views["ranges"] if views else _unknown(signal), quality.interpolated),
        "worst": worst_stretches(signal, views) if views and len(views["starts_s"]) else None,
        "components": _components(views, quality.components_removed, csd.montage) if views else [],
        "spectrum": _spectrum(csd, quality),
        "maps": scalp_grid({"": shares}, bands, csd.montage),
        "alpha_peak": _median_peak(powers, "alpha_peak"),
        "dominant_frequency": _median_peak(powers, "dominant_frequency"),
    }


def _median_peak(rows: list[dict[str, str]], column: str) -> float | None:
    """Take the median over the channels, if a third of them have the peak."""
    peaks = [number(row[column]) for row in rows if row.get(column, "n/a") != "n/a"]
    return float(np.median(peaks)) if 3 * len(peaks) >= len(rows) else None


def _excerpt(names: Derivative) -> Markup | None:
    """Draw the seconds that are kept of a recording that was skipped for its bad channels."""
    try:
        stored = read_npz(names.path("views.npz"))
    except _DAMAGE:
        return None
    montage = Montage(tuple(stored["channels"].tolist()), stored["positions"])
    signal = Signal(stored["excerpt"].astype(float), float(stored["sfreq"]), montage)
    return traces(signal, stored["bad"].tolist(), float(stored["start_s"]), for_review=True)


def _unknown(signal: Signal) -> FloatArray:
    return np.full((len(signal.montage), int(signal.duration_s)), np.nan)


def _components(views: dict[str, FloatArray], labels: list[str], montage: Montage) -> list[tuple[Cell, str, float]]:
    return [
        (scalp_map(pattern, montage, Scale.signed(pattern), f"A removed component: {label}"), label, share)
        for pattern, label, share in zip(views["patterns"], labels, views["shares"], strict=False)
    ]


def _spectrum(csd: CrossSpectrum, quality: Quality) -> Chart:
    shown = csd.freqs >= 1
    cleaned = 10 * np.log10(csd.power[shown] + 1e-12)
    raw = 10 * np.log10(
        np.array(quality.raw_spectrum[: int(max(70, csd.freqs[-1]))]) * (quality.rescaled_by or 1) ** 2 + 1e-12
    )
    middle = np.median(cleaned, axis=1)
    low, high = np.quantile(cleaned, [0.1, 0.9], axis=1)
    chart = Chart(
        "Spectrum",
        Axis("Frequency (Hz)", 0, max(len(raw), csd.freqs[-1])),
        Axis.around("dB against 1 µV²/Hz", np.r_[np.maximum(raw, low.min() - 15), low, high]),
    )
    chart.line(np.arange(1, len(raw) + 1), raw, GREY, "as recorded", 1.5)
    chart.area(np.r_[csd.freqs[shown], csd.freqs[shown][::-1]], np.r_[low, high[::-1]], colour(0))
    chart.line(csd.freqs[shown], middle, colour(0), "cleaned")
    return chart


def _prediction(path: Path) -> dict[str, Any] | None:
    record = read_record(path)
    if record is None:
        return None
    shown = {"name": path.name.removesuffix("_predictions.json"), "record": record, "row": None}
    try:
        kind: Any = RecordingScoreRow if record.get("Target") else RecordingPredictionRow
        (row,) = read_typed(kind, path.with_suffix(".tsv"))
        maps = path.with_name(f"{shown['name']}_saliency.tsv")
        saliency = read_typed(SaliencyRow, maps) if maps.exists() else []
    except (OSError, ValueError):
        return shown
    occlusion = [line for line in saliency if line.method == "occlusion"]
    return shown | {
        "row": row,
        "placing": _placing(record),
        "saliency": saliency_grid(occlusion, montage_of(record["Positions"])) if occlusion else None,
    }


def _placing(record: dict[str, Any]) -> Chart:
    placing, angles = record["Placing"], np.linspace(0, 2 * np.pi, 60)
    # Nine in ten points of a two-dimensional Gaussian lie within this many standard deviations.
    circle = 2.146 * np.array([np.cos(angles), np.sin(angles)])
    ellipses = [
        np.array(mean)[:, None] + np.linalg.cholesky(np.array(covariance) + 1e-6 * np.eye(2)) @ circle
        for mean, covariance in zip(placing["means"], placing["covariances"], strict=True)
    ]
    xs, ys = np.column_stack([*ellipses, placing["point"]])
    chart = Chart(
        "This recording among the training cohort",
        Axis.around("First component of band power", xs),
        Axis.around("Second component", ys),
    )
    for index, (name, ellipse) in enumerate(zip(record["Classes"], ellipses, strict=True)):
        chart.area(ellipse[0], ellipse[1], colour(index), name)
        chart.line(ellipse[0], ellipse[1], colour(index), width=1)
    chart.dots(xs[-1:], ys[-1:], "#111111", "this recording", 5)
    return chart
