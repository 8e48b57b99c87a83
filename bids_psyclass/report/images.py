"""Values as colours: scalp maps, matrices and brain slices, each a small PNG inside an SVG."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from markupsafe import Markup
from PIL import Image
from scipy.interpolate import RBFInterpolator

from bids_psyclass.arrays import FloatArray
from bids_psyclass.report.charts import svg, text
from bids_psyclass.report.html import figure
from bids_psyclass.signal.montage import Montage, flatten

_RISING = ("#fffbea", "#fed98e", "#fe9929", "#cc4c02", "#5c1a04")
_SIGNED = ("#134b87", "#67a9cf", "#f7f7f7", "#ef8a62", "#9e1426")
_LEVELS, _PIXELS = 64, 36


@dataclass(frozen=True)
class Scale:
    """A range of values and its colours."""

    low: float
    high: float
    stops: tuple[str, ...] = _RISING
    pattern: str = ".2g"

    @classmethod
    def over(cls, values: FloatArray, pattern: str = ".2g") -> "Scale":
        return cls(float(np.nanmin(values)), float(np.nanmax(values)), pattern=pattern)

    @classmethod
    def signed(cls, values: FloatArray, pattern: str = ".2g") -> "Scale":
        reach = float(np.nanmax(np.abs(values), initial=0))
        return cls(-reach, reach, _SIGNED, pattern)

    def png(self, values: FloatArray) -> str:
        """Colour the values, as a PNG in a data address. NaN is transparent."""
        shares = (values - self.low) / (self.high - self.low) if self.high > self.low else values * 0 + 0.5
        levels = np.nan_to_num(np.round(np.clip(shares, 0, 1) * (_LEVELS - 1)), nan=_LEVELS)
        image, content = Image.fromarray(levels.astype(np.uint8)), io.BytesIO()
        image.putpalette(_palette(self.stops))
        image.save(content, "png", transparency=_LEVELS)
        return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()

    def key(self) -> Markup:
        bar = Markup('<span class="key">{}<i style="background:linear-gradient(90deg,{})"></i>{}</span>')
        return bar.format(figure(self.low, self.pattern), ",".join(self.stops), figure(self.high, self.pattern))


@cache
def _palette(stops: tuple[str, ...]) -> bytes:
    rgb = np.array([list(bytes.fromhex(stop[1:])) for stop in stops])
    places = np.linspace(0, len(stops) - 1, _LEVELS)
    return np.transpose([np.interp(places, range(len(stops)), channel) for channel in rgb.T]).astype(
        np.uint8
    ).tobytes() + bytes(3)


def montage_of(positions: Mapping[str, Sequence[float]]) -> Montage:
    return Montage(tuple(positions), np.array(list(positions.values())))


@lru_cache(8)
def _scalp(montage: Montage) -> tuple[FloatArray, FloatArray]:
    """Return the matrix from channels to pixels, and the electrodes' places in the picture."""
    points = flatten(montage.positions)
    points /= max(1.12, 1.06 * np.linalg.norm(points, axis=1).max())
    axis = np.linspace(-1, 1, _PIXELS)
    pixels = np.stack(np.meshgrid(axis, -axis), axis=-1).reshape(-1, 2)
    # Multiquadrics are smooth between electrodes, and level off beyond them where splines would shoot up.
    weights = RBFInterpolator(points, np.eye(len(points)), kernel="multiquadric", epsilon=5, smoothing=1e-3)(pixels)
    return weights, points * [44, -44] + [50, 52]


def scalp_map(
    values: FloatArray, montage: Montage, scale: Scale, title: str, stable: FloatArray | None = None
) -> Markup:
    """Draw a scalp from above, nose up. With `stable`, those values get a large dot and the others a cross."""
    if np.isnan(values).all():
        return Markup('<span class="soft">not seen</span>')
    matrix, points = _scalp(montage)
    marked = np.ones(len(points), bool) if stable is None else stable > 0
    dots = "".join(f"M{x:.1f} {y:.1f}h0" for x, y in points[marked])
    crosses = "".join(f"M{x - 1.5:.1f} {y - 1.5:.1f}l3 3m0-3l-3 3" for x, y in points[~marked])
    outline = (
        '<path class="head" d="M44 8.5L50 1.5 56 8.5"/><circle class="head" cx="50" cy="52" r="44"/>'
        f'<path class="{"electrodes" if stable is None else "electrodes stable"}" d="{dots}"/>'
    )
    if crosses:
        outline += f'<path class="unstable" d="{crosses}"/>'
    source = scale.png((matrix @ np.nan_to_num(values)).reshape(_PIXELS, _PIXELS))
    image = f'<image x="6" y="8" width="88" height="88" clip-path="circle(50%) fill-box" href="{source}"/>'
    return svg(100, 98, title, [image, outline], "scalp")


def matrix_map(values: FloatArray, rows: Sequence[str], columns: Sequence[str], scale: Scale, title: str) -> Markup:
    """Draw a matrix, and name its rows and columns where there is room."""
    width, height, edge = 200, 200, 28
    parts = [
        (
            f'<image x="{edge}" width="{width}" height="{height}" class="cells" '
            f'preserveAspectRatio="none" href="{scale.png(values)}"/>'
        )
    ]
    down, across = (
        [(names[i], (i + 0.5) / len(names)) for i in range(0, len(names), -(-len(names) // 21))]
        for names in (rows, columns)
    )
    parts += [text(edge - 3, share * height + 3, name, "end") for name, share in down]
    parts += [
        text(-height - 3, edge + share * width + 3, name, "end", 'transform="rotate(-90)"') for name, share in across
    ]
    return svg(edge + width + 2, height + edge, title, parts, "matrix")


def brain_slices(values: FloatArray, marked: FloatArray, scale: Scale, title: str) -> Markup:
    """Draw slices through the most extreme values: from the right, behind and above. Marked voxels get a dot."""
    extreme = values * np.sign(values.flat[np.abs(values).argmax()])
    peak = np.median(np.argwhere(extreme >= np.quantile(extreme[values != 0], 0.9)), axis=0).astype(int)
    parts, left, size, height = [], 0, 6, max(values.shape[1:])
    for axis, (first, last) in enumerate((("P", "A"), ("L", "R"), ("L", "R"))):
        plane, marks = (
            np.take(volume, peak[axis], axis).T[::-1] for volume in (np.where(values == 0, np.nan, values), marked)
        )
        top, width = (height - len(plane)) * size // 2, plane.shape[1] * size
        dots = "".join(f"M{left + (x + 0.5) * size} {top + (y + 0.5) * size}h0" for y, x in np.argwhere(marks))
        parts += [
            (
                f'<image x="{left}" y="{top}" width="{width}" height="{len(plane) * size}" class="cells" '
                f'href="{scale.png(plane)}"/>'
            ),
            f'<path class="electrodes" d="{dots}"/>',
            text(left + 6, height * size + 6, first),
            text(left + width - 6, height * size + 6, last),
        ]
        left += width + size
    return svg(left, height * size + 10, title, parts, "slices")


@dataclass(frozen=True)
class Grid:
    """Small pictures in rows and columns. Each column has a key, or all share one."""

    columns: Sequence[str]
    rows: Mapping[str, Sequence[Markup]]
    keys: Sequence[Markup]


def scalp_grid(
    rows: Mapping[str, FloatArray],
    columns: Sequence[str],
    montage: Montage,
    shared: Scale | None = None,
    stable: Mapping[str, FloatArray] | None = None,
) -> Grid:
    """Draw each row's values, of shape (n_channels, n_columns). Without a shared scale they are shares."""
    scales = [
        shared or Scale.over(np.array([values[:, i] for values in rows.values()]), ".0%") for i in range(len(columns))
    ]
    maps = {
        name: [
            scalp_map(values[:, i], montage, scale, f"{name} {columns[i]}", stable[name][:, i] if stable else None)
            for i, scale in enumerate(scales)
        ]
        for name, values in rows.items()
    }
    return Grid(columns, maps, [scale.key() for scale in ([shared] if shared else scales)])


def matrix_grid(
    rows: Mapping[str, Iterable[FloatArray]], columns: Sequence[str], names: Sequence[str], scale: Scale
) -> Grid:
    maps = {
        name: [
            matrix_map(matrix, names, names, scale, f"{name} {column}")
            for matrix, column in zip(values, columns, strict=True)
        ]
        for name, values in rows.items()
    }
    return Grid(columns, maps, [scale.key()])
