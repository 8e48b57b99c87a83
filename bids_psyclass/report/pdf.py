"""Our own figures' SVG as a vector PDF with its font embedded. It knows only the elements that they use."""

import base64
import importlib.util
import io
import re
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from PIL import Image
from reportlab import rl_config
from reportlab.lib.colors import HexColor
from reportlab.lib.utils import ImageReader
from reportlab.pdfbase import pdfmetrics, ttfonts
from reportlab.pdfgen.canvas import Canvas

#: Points in a pixel, and the widest that journals print (183 mm).
_POINTS, _FULL_WIDTH = 0.6, 518
#: This font is wider than a browser's, for which the figures are laid out.
_NARROWING = 0.92
#: A scalp map is 19 mm wide at most, so this gives it 300 dots an inch.
_SMOOTH_PIXELS = 224
_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)(?:e-?\d+)?"
_INHERITED = ("fill", "stroke", "stroke-width", "stroke-linecap", "fill-opacity", "font-size")

rl_config.useA85 = 0


@cache
def _font() -> str:
    """Register Matplotlib's font, for its Greek, Cyrillic and mathematics, without the slow import of Matplotlib."""
    spec = importlib.util.find_spec("matplotlib")
    assert spec and spec.origin
    pdfmetrics.registerFont(ttfonts.TTFont("DejaVu", Path(spec.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"))
    return "DejaVu"


def text_width(text: str, size: float) -> float:
    return float(pdfmetrics.stringWidth(text, _font(), size * _NARROWING))


def as_pdf(drawing: Element) -> bytes:
    width, height = float(drawing.attrib["width"]), float(drawing.attrib["height"])
    scale, content = min(_POINTS, _FULL_WIDTH / width), io.BytesIO()
    canvas = Canvas(content, (width * scale, height * scale), invariant=True, initialFontName=_font())
    canvas.setTitle(drawing.findtext("desc") or "Figure")
    canvas.transform(scale, 0, 0, -scale, 0, height * scale)
    _draw(canvas, drawing, {})
    canvas.save()
    return content.getvalue()


def _numbers(text: str) -> list[float]:
    return list(map(float, re.findall(_NUMBER, text)))


def _draw(canvas: Any, element: Element, inherited: Mapping[str, str]) -> None:
    style = {**inherited, **element.attrib}
    canvas.saveState()
    for step, arguments in re.findall(r"(\w+)\(([^)]*)\)", style.get("transform", "")):
        getattr(canvas, step)(*_numbers(arguments))
    if element.tag in ("svg", "g"):
        for child in element:
            _draw(canvas, child, {name: style[name] for name in _INHERITED if name in style})
    elif element.tag == "text":
        _text(canvas, element.text or "", style)
    elif element.tag == "image":
        _image(canvas, style)
    elif element.tag != "desc":
        _shape(canvas, element.tag, style)
    canvas.restoreState()


def _text(canvas: Any, text: str, style: Mapping[str, str]) -> None:
    size, share = float(style["font-size"]), {"start": 0, "middle": 0.5, "end": 1}[style["text-anchor"]]
    canvas.transform(1, 0, 0, -1, float(style["x"]) - share * text_width(text, size), float(style["y"]))
    canvas.setFillColor(HexColor(style["fill"]))
    canvas.setFont(_font(), size * _NARROWING)
    canvas.drawString(0, 0, text)


def _image(canvas: Any, style: Mapping[str, str]) -> None:
    x, y, width, height = (float(style.get(name, 0)) for name in ("x", "y", "width", "height"))
    if "clip-path" in style:
        circle = canvas.beginPath()
        circle.circle(x + width / 2, y + height / 2, width / 2)
        canvas.clipPath(circle, stroke=0)
    canvas.transform(1, 0, 0, -1, x, y + height)
    canvas.drawImage(_pixels(style["href"], "image-rendering" not in style), 0, 0, width, height)


def _pixels(address: str, smooth: bool) -> Any:
    """Decode an image onto white. Viewers would blur single cells, so each gets several pixels."""
    image = Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))).convert("RGBA")
    image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image).convert("RGB")
    if smooth:
        content = io.BytesIO()
        image.resize((_SMOOTH_PIXELS,) * 2, Image.Resampling.BILINEAR).save(content, "jpeg", quality=95, subsampling=0)
        return ImageReader(content)
    width, height = (side * -(-_SMOOTH_PIXELS // side) for side in image.size)
    return ImageReader(image.resize((width, height), Image.Resampling.NEAREST))


def _shape(canvas: Any, tag: str, style: Mapping[str, str]) -> None:
    filled, stroked = style["fill"] != "none", "stroke" in style
    if filled:
        canvas.setFillColor(HexColor(style["fill"]), float(style.get("opacity", style.get("fill-opacity", 1))))
    if stroked:
        canvas.setStrokeColor(HexColor(style["stroke"]))
        canvas.setLineWidth(float(style.get("stroke-width", 1)))
        canvas.setLineCap(int(style.get("stroke-linecap") == "round"))
        canvas.setDash(_numbers(style.get("stroke-dasharray", "")))
    if tag in ("circle", "rect"):
        names = ("cx", "cy", "r") if tag == "circle" else ("x", "y", "width", "height")
        getattr(canvas, tag)(*(float(style[name]) for name in names), stroke=stroked, fill=filled)
    elif steps := " ".join(_steps(style["d"] if tag == "path" else f"M{style['points']}")):
        filling = "B" if stroked else "f"
        canvas.addLiteral(f"{steps} {filling if filled else 'S'}")


def _steps(commands: str) -> Iterator[str]:
    """Translate an SVG path to PDF's operators. ReportLab's own paths take ten times as long to write."""
    x = y = 0.0
    for letter, arguments in re.findall(r"([MLHVmlhv])([^MLHVmlhv]*)", commands):
        numbers, relative, kind = iter(_numbers(arguments)), letter.islower(), letter.upper()
        for place, first in enumerate(numbers):
            if kind != "V":
                x = first + relative * x
            if kind != "H":
                y = (first if kind == "V" else next(numbers)) + relative * y
            yield f"{x:.2f} {y:.2f} {'m' if kind == 'M' and not place else 'l'}"
