"""A recording over time: some seconds of every channel, and where its spans were left out."""

import numpy as np
from markupsafe import Markup, escape

from bids_psyclass.report.charts import svg, text
from bids_psyclass.signal.recording import Signal, spread

_WIDTH, _LEFT, _ROW, _SECONDS, _MOST_CHANNELS = 900, 44, 22, 8, 32
SPAN_NAMES = {
    "BAD_amplitude": "rejected for amplitude",
    "BAD_flat": "flat",
    "BAD_noise": "only noise",
    "BAD_eye_state": "other eye state",
    "BAD_provocation": "provocation",
    "BAD_marked": "marked bad",
    "BAD_missing": "missing values",
    "BAD_boundary": "break",
}


def traces(signal: Signal, interpolated: list[str]) -> Markup:
    """From the middle of the longest clean stretch."""
    start, stop = max(signal.stretches(), key=lambda stretch: stretch[1] - stretch[0])
    length = min(round(_SECONDS * signal.sfreq), stop - start)
    start, step = (start + stop - length) // 2, max(1, int(signal.sfreq // 128))
    channels = spread(np.arange(len(signal.montage)), _MOST_CHANNELS)
    data = signal.data[channels, start : start + length : step]
    row_uv = float(f"{7 * np.median(data.std(axis=1)) + 1e-9:.1g}")
    across, height = (_WIDTH - _LEFT - 8) / (data.shape[1] - 1), _ROW * (len(channels) + 1)
    parts = []
    for second in range(int(np.ceil(start / signal.sfreq)), int((start + length) / signal.sfreq) + 1):
        x = _LEFT + (second * signal.sfreq - start) / step * across
        parts += [
            f'<path class="grid" d="M{x:.0f} 0V{height}"/>',
            text(min(x, _WIDTH - 18), height + 13, f"{second} s"),
        ]
    for row, (channel, values) in enumerate(
        zip(channels, np.round(data * (-4 * _ROW / row_uv)).astype(int), strict=True), 1
    ):
        name, steps = signal.montage.names[channel], " 1 ".join(map(str, np.diff(values).tolist()))
        kind, place = (
            "trace mended" if name in interpolated else "trace",
            f"translate({_LEFT} {row * _ROW}) scale({across:.4f} .25)",
        )
        parts += [
            text(_LEFT - 6, row * _ROW + 4, name, "end"),
            f'<path class="{kind}" transform="{place}" d="M0 {values[0]}l1 {steps}"/>',
        ]
    parts.append(text(_WIDTH, height + 30, f"Rows are {row_uv:g} µV apart", "end"))
    return svg(_WIDTH, height + 34, "Cleaned signal", parts, "wide")


def timeline(signal: Signal) -> Markup:
    scale = _WIDTH / signal.duration_s
    parts = [f'<rect class="kept" width="{_WIDTH}" height="20"/>']
    for span in signal.excluded:
        kind, width = (
            "other" if span.label in ("BAD_eye_state", "BAD_provocation") else "lost",
            max((span.stop_s - span.start_s) * scale, 1),
        )
        title = escape(f"{span.start_s:.1f}–{span.stop_s:.1f} s: {SPAN_NAMES.get(span.label, span.label)}")
        parts.append(
            f'<rect class="{kind}" x="{span.start_s * scale:.1f}" width="{width:.1f}" '
            f'height="20"><title>{title}</title></rect>'
        )
    parts += [text(0, 35, "0 s", "start"), text(_WIDTH, 35, f"{signal.duration_s:.0f} s", "end")]
    return svg(_WIDTH, 40, "Spans that are kept and left out", parts, "wide")
