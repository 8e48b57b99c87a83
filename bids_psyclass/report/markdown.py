"""Escaping a dataset's text for the Markdown files that are written about it."""

import re


def plain(text: object) -> str:
    """Escape text so that Markdown shows it as it is, on one line and with no link, image or HTML."""
    line = " ".join(re.sub("[\0-\x1f\x7f]", " ", str(text)).split())
    escaped = re.sub(r"([\\`*_\[\]()#|!~])", r"\\\1", line)
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
