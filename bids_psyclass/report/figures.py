"""Each named figure of a page, as an SVG and a PDF that stand alone. They are made from the page, so they agree."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

from bids_psyclass.derivatives.analysis import as_label
from bids_psyclass.report.charts import DARK_GREY
from bids_psyclass.report.pdf import as_pdf, text_width

#: What the style sheet gives each class. Editors of vector graphics honour only attributes.
_STYLES = {
    "grid": {"stroke": "#e9edf1"},
    "axis": {"fill": "none", "stroke": DARK_GREY},
    "head": {"fill": "none", "stroke": DARK_GREY},
    "electrodes": {"stroke": "#1c2630", "stroke-width": "1.8", "stroke-linecap": "round"},
    "stable": {"stroke-width": "4.2"},
    "unstable": {"fill": "none", "stroke": DARK_GREY, "stroke-width": ".6"},
    "cells": {"image-rendering": "optimizeSpeed"},
}
_FONT_SIZES = {"matrix": "9.5", "slices": "9"}
_SIZE, _GAP, _BAR_STEPS = 12, 8, 26
_FIGURE = re.compile(r'<figure data-name="([^"]*)">.*?</figure>', re.DOTALL)
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class _Box:
    width: float
    height: float
    content: Element


def with_figure_files(page: str, prefix: str) -> tuple[str, dict[str, bytes]]:
    """Return the page with links to its figures, and their files by their paths from the page."""
    files, uses = {}, Counter[str]()

    def kept(match: re.Match[str]) -> str:
        first, *others = (as_label(word) for word in re.findall("[A-Za-z0-9]+", match[1]))
        name = first + "".join(word[0].upper() + word[1:] for word in others)[:100]
        uses[name.lower()] += 1
        path = f"figures/{prefix}_{name}{uses[name.lower()] if uses[name.lower()] > 1 else ''}"
        drawing = _drawing(fromstring(_NOT_XML.sub("", match[0])))
        files.update({f"{path}.pdf": as_pdf(drawing), f"{path}.svg": _as_svg(drawing)})
        links = f'<small class="files"><a href="{path}.pdf">PDF</a> <a href="{path}.svg">SVG</a></small>'
        return f"{match[0].removesuffix('</figure>')}{links}</figure>"

    return _FIGURE.sub(kept, page), files


def _drawing(figure: Element) -> Element:
    table = figure.find("div/table")
    parts = [_table(table)] if table is not None else [_picture(svg) for svg in figure.findall("svg")]
    for legend in figure.findall("div[@class='legend']"):
        parts += _legend(legend, parts[0].width)
    whole = _stacked(parts)
    width, height = whole.width + 2 * _GAP, whole.height + 2 * _GAP
    size = {"width": f"{width:g}", "height": f"{height:g}", "viewBox": f"0 0 {width:g} {height:g}"}
    root = Element(
        "svg", size | {"font-family": "Arial, Helvetica, sans-serif", "font-size": str(_SIZE)}, fill="#1c2630"
    )
    caption = " ".join((figure.findtext("figcaption") or "").split())
    SubElement(root, "desc").text = ": ".join(filter(None, (figure.get("data-name"), caption)))
    _put(root, whole, _GAP, _GAP)
    return root


def _as_svg(drawing: Element) -> bytes:
    for number, image in enumerate(list(drawing.iter("image"))):
        image.set("xlink:href", image.attrib.pop("href"))
        if image.attrib.pop("clip-path", None):
            x, y, side = (float(image.attrib[name]) for name in ("x", "y", "width"))
            circle = {"cx": f"{x + side / 2:g}", "cy": f"{y + side / 2:g}", "r": f"{side / 2:g}"}
            SubElement(SubElement(drawing, "clipPath", id=f"head{number}"), "circle", circle)
            image.set("clip-path", f"url(#head{number})")
    drawing.attrib |= {"xmlns": "http://www.w3.org/2000/svg", "xmlns:xlink": "http://www.w3.org/1999/xlink"}
    return tostring(drawing, "utf-8", xml_declaration=True)


def _put(parent: Element, box: _Box, x: float, y: float) -> None:
    SubElement(parent, "g", transform=f"translate({x:g} {y:g})").append(box.content)


def _stacked(boxes: list[_Box]) -> _Box:
    group, width, top = Element("g"), max((box.width for box in boxes), default=0), 0.0
    for box in boxes:
        _put(group, box, (width - box.width) / 2, top)
        top += box.height
    return _Box(width, top, group)


def _picture(svg: Element) -> _Box:
    group = Element("g", {"font-size": _FONT_SIZES.get(svg.attrib["class"], str(_SIZE))})
    group.extend(svg)
    for part in group.iter():
        for name in part.attrib.pop("class", "").split():
            part.attrib |= _STYLES[name]
    width, height = map(float, svg.attrib["viewBox"].split()[2:])
    return _Box(width, height, group)


def _label(text: str, anchor: str = "start") -> _Box:
    width = text_width(text, _SIZE)
    label = Element("text", {"x": f"{width / 2 if anchor == 'middle' else 0:.1f}", "y": "13", "text-anchor": anchor})
    label.text = text
    return _Box(width, 18, label)


def _legend(legend: Element, width: float) -> Iterator[_Box]:
    """Lay out a legend, line by line."""
    line, left = Element("g"), 0.0
    for entry in legend:
        label = _label("".join(entry.itertext()))
        if left and left + 16 + label.width > width:
            yield _Box(left, label.height, line)
            line, left = Element("g"), 0.0
        SubElement(line, "circle", cx=f"{left + 5:.1f}", cy="9", r="5", fill=entry[0].attrib["style"].partition(":")[2])
        _put(line, label, left + 14, 0)
        left += label.width + 28
    yield _Box(left, 18 if left else 0, line)


def _key(key: Element) -> _Box:
    """Draw the two ends of a scale, with its colours between them."""
    low, high, group = _label(key.text or ""), _label(key[0].tail or ""), Element("g")
    stops = [bytes.fromhex(stop) for stop in re.findall("#([0-9a-f]{6})", key[0].attrib["style"])]
    for step in range(_BAR_STEPS):
        place, share = divmod((step + 0.5) / _BAR_STEPS * (len(stops) - 1), 1)
        ink = bytes(round(a + share * (b - a)) for a, b in zip(stops[int(place)], stops[int(place) + 1], strict=True))
        SubElement(
            group, "rect", x=f"{low.width + 4 + 2 * step:.1f}", y="4", width="2.4", height="10", fill=f"#{ink.hex()}"
        )
    _put(group, low, 0, 0)
    _put(group, high, left := low.width + 8 + 2 * _BAR_STEPS, 0)
    return _Box(left + high.width, low.height, group)


def _cell(cell: Element) -> _Box:
    if (svg := cell.find("svg")) is not None:
        return _picture(svg)
    if (key := cell.find("span[@class='key']")) is not None:
        return _key(key)
    lines = _stacked([_label(text.strip(), "middle") for text in cell.itertext() if text.strip()])
    if not (shade := re.search(r"rgba\(0,114,178,([\d.]+)\)", cell.get("style", ""))):
        return lines
    group = Element("g")
    SubElement(group, "rect", x="-3", y="-3", width="96", height="76", fill="#0072b2", opacity=shade[1])
    _put(group, lines, (90 - lines.width) / 2, (70 - lines.height) / 2)
    return _Box(90, 70, group)


def _table(table: Element) -> _Box:
    rows = [[(_cell(cell), int(cell.get("colspan", 1))) for cell in row] for row in table.iter("tr")]
    widths = [0.0] * max(sum(span for _, span in row) for row in rows)
    for row in rows:
        spread = [box.width / span for box, span in row for _ in range(span)]
        widths[: len(spread)] = (max(pair) for pair in zip(widths, spread, strict=False))
    group, top = Element("g"), 0.0
    for row in rows:
        height, column = max(box.height for box, _ in row), 0
        for box, span in row:
            left, room = sum(widths[:column]) + _GAP * column, sum(widths[column : column + span]) + _GAP * (span - 1)
            _put(group, box, left + (room - box.width) / 2, top + (height - box.height) / 2)
            column += span
        top += height + _GAP
    return _Box(sum(widths) + _GAP * (len(widths) - 1), top - _GAP, group)
