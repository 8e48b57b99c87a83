"""Decoding of the text files that users write, whatever editor or spreadsheet saved them."""

import codecs
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from bids_psyclass.errors import DataError, MissingInputError, NotFetchedError
from bids_psyclass.limits import BLOCK_BYTES, MAX_TEXT_BYTES, require_file_within, require_within

#: Bytes past ASCII in a file that is not Unicode.
MAX_LEGACY_BYTES = 10_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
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
    "CP1251": ("cp1251", "\u0401-\u0457№«»–—"),
}
_WORD_PAST_ASCII = re.compile(rb"(?<![A-Za-z])[A-Za-z]*+[\x80-\xff][A-Za-z\x80-\xff]*")
_AS_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_SPELLED_OUT = {0xDC00 + byte: f"\ufffd{byte:02X}" for byte in range(128, 256)}
_SPELLED_BYTE = re.compile("\ufffd([89A-F][0-9A-F])")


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


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES, fix: str = "Split or trim it.") -> str:
    """Read a file's text with plain line ends and no byte-order mark. See `undecoded` for text that is not Unicode."""
    require_content(path)
    require_file_within(path, max_bytes, fix)
    return plain_lines(decode(path.read_bytes(), path.name))


def plain_lines(text: str) -> str:
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def decode(content: bytes, name: str) -> str:
    if content.startswith(_WORKBOOKS):
        raise DataError(f"{name} is a workbook or an archive, not text. Save it as tab-separated UTF-8 text.")
    encoding = unicode_encoding(content)
    with suppress(UnicodeDecodeError):
        # Without the mark, text that is otherwise ASCII takes half the memory.
        return content.decode("utf-8-sig") if encoding == "utf-8" else content.decode(encoding, "replace")
    n_legacy = len(content.translate(None, bytes(range(128))))
    require_within(f"The number of bytes past ASCII in {name}", n_legacy, MAX_LEGACY_BYTES, "Save it as UTF-8 text.")
    return _legacy_text(content.removeprefix(codecs.BOM_UTF8))


def text_blocks(path: Path) -> Iterator[str]:
    """Read a file's text a block at a time, with plain line ends. Only Unicode is decoded."""
    require_content(path)
    with path.open("rb") as start, path.open(encoding=unicode_encoding(start.read(200)), errors="replace") as file:
        while block := file.read(BLOCK_BYTES):
            yield block


def _legacy_text(content: bytes) -> str:
    """Decode Western European text. The bytes of other scripts are spelled out, since a guess could garble them."""
    words = [word[0] for word in islice(_WORD_PAST_ASCII.finditer(content), 100_000)]
    others = [word for word in words if word.decode(errors="ignore").encode() != word]
    strays = bytes({byte for word in others for byte in word if byte > 127}).decode("cp1252", "replace")
    if not any(map(_OTHER_SCRIPT.search, others)) or (len(strays) <= 2 and strays.islower() and strays.isalpha()):
        return content.decode(errors="surrogateescape").translate(_AS_WESTERN)
    encoding = "utf-8" if len(others) < len(words) / 4 else "ascii"
    return content.decode(encoding, "surrogateescape").translate(_SPELLED_OUT)


def undecoded(texts: Iterable[str | None]) -> str | None:
    """Name the encodings that some texts may be in, if `read_text` had to spell out bytes in them; else None."""
    spelled = "\n".join({text for text in texts if text and _SPELLED_BYTE.search(text)})
    return " or ".join(_fitting(_unspelled(spelled)) or ["a legacy encoding"]) if spelled else None


def readings(text: str) -> list[str]:
    """List what a text may mean: itself, and its spelled-out bytes in each legacy encoding."""
    if not _SPELLED_BYTE.search(text):
        return [text]
    return [text, *(_unspelled(text).decode(codec, "replace") for codec, _ in _LEGACY.values())]


def encode_like(text: str, content: bytes, name: str) -> bytes | None:
    """Encode a text as a file's content is encoded. None if that encoding lacks its letters, or is in doubt."""
    if (encoding := unicode_encoding(content)) != "utf-8" or text.isascii():
        return text.encode(encoding)
    with suppress(UnicodeDecodeError):
        content.decode()
        return text.encode()
    choices = ["cp1252"]
    if _SPELLED_BYTE.search(decode(content, name)):
        choices = [_LEGACY[legacy][0] for legacy in _fitting(content) if _is_in_script(text, legacy)]
    encoded = set()
    for codec in choices:
        with suppress(UnicodeEncodeError):
            encoded.add(text.encode(codec))
    return encoded.pop() if len(encoded) == 1 else None


def _unspelled(text: str) -> bytes:
    return _SPELLED_BYTE.sub(lambda byte: chr(int(byte[1], 16)), text).encode("latin-1", "ignore")


def _fitting(content: bytes) -> list[str]:
    return [name for name, (codec, _) in _LEGACY.items() if _is_in_script(content.decode(codec, "replace"), name)]


def _is_in_script(text: str, encoding: str) -> bool:
    return bool(re.fullmatch(f"[\0-\x7f\u3000-\u303f\uff01-\uff5e{_LEGACY[encoding][1]}]*", text))


def unicode_encoding(content: bytes) -> str:
    """Distinguish UTF-16 and UTF-32, with their byte order, from UTF-8. Legacy encodings count as UTF-8 here."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:200]
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"
