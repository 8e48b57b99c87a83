"""Text exports as headsets' programs write them. Each writer takes µV at 128 Hz; shape (8, n_times)."""

from datetime import UTC, datetime

import numpy as np

from tests.datasets import EIGHT

START, MUSE = 1_655_000_000, ("TP9", "AF7", "AF8", "TP10")


def text(*rows):
    return "".join((row if isinstance(row, str) else ",".join(map(str, row))) + "\n" for row in rows)


def times(data):
    return START + np.arange(data.shape[1]) / 128


def clock(second):
    return f"{datetime.fromtimestamp(second, UTC):%Y-%m-%d %H:%M:%S.%f}"[:-3]


def openbci(data):
    titles = ["Sample Index", *(f"EXG Channel {n}" for n in range(8)), "Accel Channel 0", "Other", "Timestamp"]
    rows = (
        [n % 256, *row.round(3), 0.02, 192, f"{at:.3f}", clock(at)]
        for n, (row, at) in enumerate(zip(data.T, times(data), strict=True))
    )
    top = "%OpenBCI Raw EXG Data\n%Number of channels = 8\n%Sample Rate = 128 Hz"
    return text(top, [*titles, "Timestamp (Formatted)"], *rows)


def mind_monitor(data):
    titles = ["TimeStamp", *(f"{kind}_{site}" for kind in ("Alpha", "RAW", "HSI") for site in MUSE), "Elements"]
    rows = [
        [clock(at), *np.cos(np.arange(4) + int(at * 10)).round(3), *row[:4].round(3), 1, 1, 2, 1]
        for row, at in zip(data.T, times(data), strict=True)
    ]
    rows.insert(256, [rows[255][0], *[""] * 12, "/muse/elements/blink"])
    return text(titles, *rows)


def muse_lsl(data, stamps=None):
    stamps = times(data) if stamps is None else stamps
    rows = ([f"{at:.3f}", *row[:4].round(3)] for row, at in zip(data.T, stamps, strict=True))
    return text(["timestamps", *MUSE], *rows)


def emotiv(data):
    titles = ["Timestamp", "EEG.Counter", *(f"{kind}.{site}" for kind in ("EEG", "CQ") for site in EIGHT)]
    rows = (
        [f"{at:.6f}", n % 128, *row.round(3), *[4] * 8, *([0.5] if n % 16 == 0 else [""])]
        for n, (row, at) in enumerate(zip(data.T, times(data), strict=True))
    )
    return text("title:a, headset type:EPOCX, sampling rate:eeg_128;mot_32", [*titles, "POW.F3.Theta"], *rows)


def openvibe(data):
    rows = (
        [f"{n / 128:.10f}", n // 32, *row.round(3), *([32769, n / 128, 0] if n == 256 else ["", "", ""])]
        for n, row in enumerate(data.T)
    )
    return text(["Time:128Hz", "Epoch", *EIGHT, "Event Id", "Event Date", "Event Duration"], *rows)


#: Each writer, with the electrodes that the table must name.
EXPORTS = {
    "openbci": (openbci, " ".join(EIGHT)),
    "mind monitor": (mind_monitor, ""),
    "muse-lsl": (muse_lsl, ""),
    "emotiv": (emotiv, ""),
    "openvibe": (openvibe, ""),
}
