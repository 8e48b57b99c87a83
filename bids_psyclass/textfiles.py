"""Decoding of the text files that users write, whatever editor or spreadsheet saved them."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from bids_psyclass.errors import DataError, MissingInputError, NotFetchedError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LFS_POINTER = b"version https://git-lfs"
ANNEX_POINTER = b"/annex/objects/"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
#: Western European words have a few letters past ASCII. Words of other scripts have little else.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}|^[\x80-\xff]{2}$|[\x81\x83\x8d\x8f\x90\x9d]")
#: Each encoding, with the letters that its text consists of.
_LEGACY = {
    "GBK": ("gbk", "\u4e00-\u9fff"),
    "Shift-JIS": ("cp932", "\u3040-\u30ff\u4e00-\u9fff"),
    "CP949": ("cp949", "\uac00-\ud7a3"),
    "Big5": ("big5", "\u4e00-\u9fff"),
    "CP1251": ("cp1251", "\u0401-\u0457"),
}


def require_content(path: Path) -> None:
    """Refuse a file that is absent, or that only stands in for content kept elsewhere."""
    if path.is_symlink() and not path.exists():
        raise NotFetchedError(f"{path.name} is a link to content that has not been fetched. Run `datalad get` on it.")
    if not path.is_file():
        raise MissingInputError(f"{path} does not exist or is not a file. Check the path.")
    with path.open("rb") as file:
        start = file.read(32)
    if start.startswith(LFS_POINTER):
        raise NotFetchedError(f"{path.name} is a Git LFS pointer, not the data. Run `git lfs pull`.")
    if start.startswith(ANNEX_POINTER):
        raise NotFetchedError(f"{path.name} is a git-annex pointer that has not been fetched. Run `datalad get` on it.")


def read_text(path: Path) -> str:
    """The file's text with plain line ends and no byte-order mark. See `undecoded` for text that is not Unicode."""
    require_content(path)
    content = path.read_bytes()
    if content.startswith(_WORKBOOKS):
        raise DataError(f"{path.name} is a workbook or an archive, not text. Save it as tab-separated UTF-8 text.")
    encoding = _encoding(content)
    try:
        text = content.decode(encoding, "strict" if encoding == "utf-8" else "replace")
    except UnicodeDecodeError:
        text = _legacy_text(content.removeprefix(codecs.BOM_UTF8))
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def _legacy_text(content: bytes) -> str:
    """Western European text is decoded. The bytes of other scripts are spelled out, since a guess could garble them."""
    words = [word for word in re.findall(rb"[A-Za-z\x80-\xff]+", content) if not word.isascii()]
    others = [word for word in words if word.decode(errors="ignore").encode() != word]
    strays = bytes({byte for word in others for byte in word if byte > 127}).decode("cp1252", "replace")
    if not any(map(_OTHER_SCRIPT.search, others)) or (len(strays) <= 2 and strays.islower() and strays.isalpha()):
        text = content.decode(errors="surrogateescape")
        return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)
    text = content.decode("utf-8" if len(others) < len(words) / 4 else "ascii", "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda byte: f"\ufffd{ord(byte[0]) & 0xFF:02X}", text)


def undecoded(texts: Iterable[str | None]) -> str | None:
    """If `read_text` had to spell out bytes in some texts, the encodings that they may be in."""
    spelled = "\n".join({text for text in texts if text and re.search("\ufffd[89A-F][0-9A-F]", text)})
    content = re.sub("\ufffd([89A-F][0-9A-F])", lambda byte: chr(int(byte[1], 16)), spelled).encode("latin-1", "ignore")
    fitting = [
        name
        for name, (codec, letters) in _LEGACY.items()
        if re.fullmatch(f"[\0-\x7f\u3000-\u303f\uff01-\uff5e{letters}]*", content.decode(codec, "replace"))
    ]
    return " or ".join(fitting or ["a legacy encoding"]) if spelled else None


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:200]
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"
