"""A recording over time: a map of all its seconds, and some of them as traces."""

from collections.abc import Collection, Mapping

import numpy as np
from markupsafe import Markup, escape

from bids_psyclass.arrays import FloatArray
from bids_psyclass.report.charts import Axis
from bids_psyclass.report.images import Scale
from bids_psyclass.report.inline import png, svg, text
from bids_psyclass.signal.cleaning.views import STRETCH_S
from bids_psyclass.signal.recording import Signal, spread

_WIDTH, _LEFT, _ROW, _SECONDS, _MOST_CHANNELS = 900, 44, 22, 6, 32
_MOST_COLUMNS = 850
_REACH_ROWS = 6
_LARGEST_STEP = 4 * _REACH_ROWS * _ROW
#: Looking up a path's steps is several times faster than writing their numbers.
_STEPS = np.array([f" 1{step: d}" for step in range(-_LARGEST_STEP, _LARGEST_STEP + 1)], object)
#: The map's colours run from the usual range to eight times it.
_RANGES = Scale(0, 3)
SPAN_NAMES = {
    "BAD_amplitude": "rejected for amplitude",
    "BAD_flat": "flat",
    "BAD_noise": "only noise",
    "BAD_eye_state": "other eye state",
    "BAD_provocation": "provocation",
    "BAD_marked": "marked bad",
    "BAD_review": "marked in review",
    "BAD_missing": "missing values",
    "BAD_boundary": "break",
}


def traces(signal: Signal, bad: Collection[str], offset_s: float = 0, for_review: bool = False) -> Markup:
    """Draw traces from the middle of the longest clean stretch. `for_review` shows all channels, to be marked."""
    start, stop = max(signal.stretches(), key=lambda stretch: stretch[1] - stretch[0])
    length = min(round(_SECONDS * signal.sfreq), stop - start)
    start, step = (start + stop - length) // 2, max(1, int(signal.sfreq // 128))
    channels = spread(np.arange(len(signal.montage)), len(signal.montage) if for_review else _MOST_CHANNELS)
    data = signal.data[channels, start : start + length : step]
    row_uv = float(f"{7 * np.median(data.std(axis=1)) + 1e-9:.1g}")
    across, height = (_WIDTH - _LEFT - 8) / (data.shape[1] - 1), _ROW * (len(channels) + 1)
    parts = []
    for second in range(int(np.ceil(start / signal.sfreq)), int((start + length) / signal.sfreq) + 1):
        x = _LEFT + (second * signal.sfreq - start) / step * across
        parts += [
            f'<path class="grid" d="M{x:.0f} 0V{height}"/>',
            text(min(x, _WIDTH - 18), height + 13, f"{second + offset_s:g} s"),
        ]
    for row, (channel, values) in enumerate(zip(channels, data / row_uv, strict=True), 1):
        name = signal.montage.names[channel]
        parts += [
            text(_LEFT - 6, row * _ROW + 4, name, "end", _as_button(name, name in bad) * for_review),
            _trace(values, _LEFT, row, across, "mended" if name in bad else ""),
        ]
    parts.append(text(_WIDTH, height + 30, f"Rows are {row_uv:g} µV apart", "end"))
    return svg(_WIDTH, height + 34, "Traces", parts, "wide", "group" if for_review else "img")


def _as_button(channel: str, is_bad: bool) -> str:
    return f'class="{"lost" * is_bad}" data-channel="{escape(channel)}" tabindex="0" role="button"'


def _trace(rows: FloatArray, left: float, row: int, across: float, kind: str) -> str:
    """Draw one trace. `rows` are its values in units of the distance between two rows."""
    values = np.round(np.clip(np.nan_to_num(rows), -_REACH_ROWS, _REACH_ROWS) * -2 * _ROW).astype(int)
    steps = "".join(_STEPS[np.diff(values) + _LARGEST_STEP].tolist())[1:]
    place = f"translate({left:.0f} {row * _ROW}) scale({across:.4f} .5)"
    return f'<path class="trace {kind}" transform="{place}" d="M0 {values[0]}l{steps}"/>'


def worst_stretches(signal: Signal, views: Mapping[str, FloatArray]) -> Markup:
    """Draw the worst stretches side by side, with each channel as it was before cleaning where that differs."""
    rate, starts, usual_uv = round(signal.sfreq), views["starts_s"].astype(int), float(views["usual_uv"])
    step, row_uv = max(1, rate // 128), float(f"{2.5 * usual_uv:.1g}")
    befores = views["stretches"][..., ::step] * usual_uv / row_uv
    afters = signal.windows_at(starts * rate, STRETCH_S)[..., ::step] / row_uv
    largest = np.argsort(-np.ptp(befores, axis=2).max(axis=0))[:8]
    channels = np.union1d(spread(np.arange(len(signal.montage)), _MOST_CHANNELS - 8), largest)
    height, width = _ROW * (len(channels) + 1), (_WIDTH - _LEFT) / len(starts)
    parts = [text(_LEFT - 6, row * _ROW + 4, signal.montage.names[i], "end") for row, i in enumerate(channels, 1)]
    for place, (start, before, after) in enumerate(zip(starts.tolist(), befores, afters, strict=True)):
        left, scale = _LEFT + place * width, (width - 16) / STRETCH_S
        for span in signal.excluded:
            first, last = max(span.start_s - start, 0), min(span.stop_s - start, STRETCH_S)
            box = f'x="{left + first * scale:.0f}" width="{(last - first) * scale:.0f}" height="{height}"'
            if last > first:
                parts.append(f'<rect class="dropped" {box}/>')
        parts.append(text(left + width / 2 - 8, height + 13, f"{start} to {start + STRETCH_S} s"))
        changed = np.std(before - after, axis=1) > 0.2 * np.std(after, axis=1)
        for row, i in enumerate(channels, 1):
            if changed[i]:
                parts.append(_trace(before[i], left, row, scale * step / rate, "before"))
            parts.append(_trace(after[i], left, row, scale * step / rate, ""))
    parts.append(text(_WIDTH, height + 30, f"Rows are {row_uv:g} µV apart", "end"))
    return svg(_WIDTH, height + 34, "The worst stretches, before and after cleaning", parts, "wide")


def map_of_seconds(signal: Signal, ranges: FloatArray, interpolated: Collection[str]) -> Markup:
    """Draw each channel's range in each second, above a bar of what is kept. The page's script makes it editable."""
    row, width, seconds = 15 if len(ranges) <= 40 else 11, _WIDTH - _LEFT, signal.duration_s
    height, edges = row * len(ranges), np.linspace(0, ranges.shape[1], min(ranges.shape[1], _MOST_COLUMNS), False)
    levels = np.log2(np.maximum(np.fmax.reduceat(ranges, edges.astype(int), axis=1), 1))
    parts = [
        f'<image class="cells seconds" x="{_LEFT}" width="{width}" height="{height}" preserveAspectRatio="none" '
        f'data-seconds="{seconds:g}" href="{png(np.round(4 * levels) / 4, _RANGES)}"/>',
        f'<path class="marks" transform="translate({_LEFT}) scale({width / seconds:.6g} {height})"/>',
        f'<rect class="kept" x="{_LEFT}" y="{height + 4}" width="{width}" height="14"/>',
    ]
    for place, name in enumerate(signal.montage.names):
        parts.append(text(_LEFT - 6, (place + 0.5) * row + 4, name, "end", _as_button(name, name in interpolated)))
    for span in signal.excluded:
        kind = "other" if span.label in ("BAD_eye_state", "BAD_provocation") else "lost"
        title = escape(f"{span.start_s:.1f}–{span.stop_s:.1f} s: {SPAN_NAMES.get(span.label, span.label)}")
        left, size = span.start_s * width / seconds, max((span.stop_s - span.start_s) * width / seconds, 1)
        box = f'x="{_LEFT + left:.1f}" y="{height + 4}" width="{size:.1f}" height="14"'
        parts.append(f'<rect class="{kind}" {box}><title>{title}</title></rect>')
    for tick in Axis("", 0, seconds).ticks():
        parts.append(text(min(_LEFT + tick * width / seconds, _WIDTH - 20), height + 32, f"{tick:g} s"))
    return svg(_WIDTH, height + 36, "The whole recording, by channel and second", parts, "wide", role="group")
