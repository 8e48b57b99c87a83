"""Small files in amplifiers' formats, laid out as their readers expect. Each writer takes µV at 128 Hz."""

import struct
from datetime import UTC, datetime

import numpy as np

from tests.datasets import EIGHT


def laid_out(size, parts):
    content = bytearray(size)
    for offset, part in parts.items():
        content[offset : offset + len(part)] = part
    return bytes(content)


def nihon(path, data, labels=EIGHT, marks=(), claimed_s=None):
    """The marks are seconds with their texts as bytes. The files beside it have endings in lower case."""
    version, block = b"EEG-1100A V01.00", 0x17FE
    head = {0: version, 0x40: b"20210304101112", 0x81: version, 0x91: struct.pack("<BI", 1, 0x400), 0x401: version}
    waveform = {
        0x411: struct.pack("<BI", 1, block),
        block: b"\1",
        block + 0x1A: struct.pack("<HI", 0xC000 + 128, 10 * (claimed_s or data.shape[1] // 128)),
        block + 0x26: bytes([len(data)]) + b"".join(struct.pack("B9x", code) for code in range(len(data))),
    }
    frames = np.vstack([data * 10.24 + 2**15, np.zeros(data.shape[1])]).T.round().astype("<u2")
    path.write_bytes(laid_out(block + 0x27 + 10 * len(data), head | waveform) + frames.tobytes())
    path.with_suffix(".pnt").write_bytes(laid_out(0x800, head))
    entries = b"".join(struct.pack("20s25s", words, b"%06d" % second) for second, words in marks)
    path.with_suffix(".log").write_bytes(laid_out(0x800, head | {0x412: bytes([len(marks), 0]) + entries}))
    path.with_suffix(".21e").write_text("[ELECTRODE]\n" + "".join(f"{n:04}={name}\n" for n, name in enumerate(labels)))
    return path


def neuroscan(path, data, dtype):
    """Its count of samples is 0, and its positions are places on a screen."""
    start, frames = 900 + 75 * len(data), (data.T * 10).round().astype(dtype).tobytes()
    parts = {0: b"Version 3.0", 225: b"03/04/21", 235: b"10:11:12", 370: struct.pack("<H", len(data))}
    parts |= {376: struct.pack("<H", 128), 886: struct.pack("<i", start + len(frames))}
    for n, name in enumerate(EIGHT):
        at = 900 + 75 * n
        parts |= {at: name.encode(), at + 19: struct.pack("<2f", 50 + 90 * (n % 2), 30 + 40 * (n // 2))}
        parts |= {at + 59: struct.pack("<f", 20.48), at + 71: struct.pack("<f", 1)}
    path.write_bytes(laid_out(start, parts) + frames + struct.pack("<B8x", 2))
    return path


_ZONES = (
    "ORDER,LABCOD,NOTE,FLAGS,TRONCA,IMPED_B,IMPED_E,MONTAGE,COMPRESS,AVERAGE,HISTORY,DVIDEO,EVENT A,EVENT B,TRIGGER"
)


def micromed(path, data, note, paused_at):
    """It has one note at 2 s, and one pause."""
    channels = (
        struct.pack("<2x6s6s5ih8xH82x", name.encode(), b"G2", 0, 65535, 32768, -3200, 3200, 0, 1) for name in EIGHT
    )
    zones = {
        "ORDER": np.arange(len(data), dtype="<u2").tobytes(),
        "LABCOD": b"".join(channels),
        "NOTE": struct.pack("<I40s", 256, note),
        "TRONCA": struct.pack("<6I", 1, 0, 5000, paused_at, 0, 0),
    }
    parts = {0: b"* MICROMED  Brain-Quick file *", 64: b"Okafor".ljust(22) + b"Ada".ljust(20), 106: bytes([5, 6, 80])}
    parts |= {128: bytes([4, 3, 121, 10, 11, 12]), 175: b"\4"}
    offset = 640
    for n, name in enumerate(_ZONES.split(",")):
        content = zones.get(name, bytes(48))
        parts |= {176 + 16 * n: struct.pack("<8sII", name.ljust(8).encode(), offset, len(content)), offset: content}
        offset += len(content)
    parts[138] = struct.pack("<I4H", offset, len(data), 2 * len(data), 128, 2)
    path.write_bytes(laid_out(offset, parts) + (data.T * 10.24 + 2**15).round().astype("<u2").tobytes())
    return path


def xdf(path, data, stamps, marker):
    """It has a stream of EEG, and one of markers with a single one at the second that `marker` gives."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def header(number, kind, n_channels, rate, form, more=""):
        fields = {"name": kind, "type": kind, "channel_count": n_channels, "nominal_srate": rate}
        xml = "".join(f"<{key}>{value}</{key}>" for key, value in (fields | {"channel_format": form}).items())
        return chunk(2, struct.pack("<I", number) + f"<info>{xml}{more}</info>".encode())

    def samples(number, rows):
        packed = [struct.pack("<Bd", 8, at) + values for at, values in rows]
        offset = chunk(4, struct.pack("<Idd", number, 0, 0))
        return chunk(3, struct.pack("<IBI", number, 4, len(packed)) + b"".join(packed)) + offset

    named = "".join(f"<channel><label>{name}</label><unit>microvolts</unit></channel>" for name in EIGHT)
    second, words = marker
    path.write_bytes(
        b"XDF:"
        + chunk(1, b"<info><version>1.0</version></info>")
        + header(1, "EEG", len(data), 128, "float32", f"<desc><channels>{named}</channels></desc>")
        + header(2, "Markers", 1, 0, "string")
        + samples(1, zip(stamps, (row.astype("<f4").tobytes() for row in data.T), strict=True))
        + samples(2, [(second, bytes([1, len(words)]) + words.encode())])
    )
    return path


def ant(path, data):
    from antio.libeep import pyeep

    channels = pyeep.create_channel_info()
    for name in EIGHT:
        pyeep.add_channel(channels, name, "CPz", "uV")
    handle = pyeep.write_cnt(str(path), 128, channels, 0)
    pyeep.add_samples(handle, data.T.ravel().tolist(), len(data))
    pyeep.close(handle)
    return path


def mff(path, data):
    """`data` has the 32 electrodes of a net. Its reference at the vertex is added."""
    from mffpy.bin_writer import BinWriter
    from mffpy.writer import Writer

    signals, file = BinWriter(sampling_rate=128), Writer(str(path))
    signals.add_block(np.vstack([data, 0 * data[0]]).astype(np.float32))
    file.addxml("fileInfo", recordTime=datetime(2021, 3, 4, 10, 11, 12, 1000, UTC))
    file.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    file.addbin(signals)
    file.write()
    return path


def gdf(path, data):
    """Version 2, with one data record of 32-bit floats. Its labels begin with the type."""
    n, n_times = data.shape
    head = {
        0: b"GDF 2.10",
        8: b"X X",
        184: struct.pack("<H", n + 1),
        236: struct.pack("<q2IH", 1, n_times // 128, 1, n),
    }
    columns = {102: ("H", 4275), 104: ("d", -1000), 112: ("d", 1000), 120: ("d", -1000), 128: ("d", 1000)}
    columns |= {204: ("f", 60), 216: ("i", n_times), 220: ("i", 16)}
    head |= {256 + n * at: n * struct.pack(f"<{form}", value) for at, (form, value) in columns.items()}
    head[256] = b"".join(f"EEG {name}".encode().ljust(16) for name in EIGHT)
    path.write_bytes(laid_out(256 * (n + 1), head) + data.astype("<f4").tobytes() + struct.pack("<B3xf", 1, 128))
    return path
