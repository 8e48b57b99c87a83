"""Views of a cross-spectrum: the features that the classical models learn from. None depends on the gain."""

from abc import ABC, abstractmethod
from functools import cached_property
from itertools import pairwise

import numpy as np

from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.bands import Band, bands_within
from bids_psyclass.models.base import FeatureLayout, Setup
from bids_psyclass.signal.geometry import Matrices, batches, powm, riemann_mean, shrunk, tangent_vectors
from bids_psyclass.signal.measures.spectra import CrossSpectrum, band_power
from bids_psyclass.signal.recording import spread

_EDGES_HZ = (1, 4, 8, 10, 13, 20, 30, 45, 70, 100, 500)
_SHRINKAGE = 0.05
#: The point of tangency only needs to lie in the middle of the cohort, so this many participants fix it well enough.
_MOST_PEOPLE_IN_MEAN = 200
#: With more channels, single precision halves the time of that mean.
_FEW_CHANNELS = 100


class View(ABC):
    """Features of a cross-spectrum.

    `measure` looks at one participant. `origin` may look at several, but never at their labels.
    """

    def __init__(self, setup: Setup) -> None:
        self.n_channels = len(setup.montage)
        self.bands = self._bands(setup.band)
        #: The bands that the measures are normalised over.
        self.whole = self._bands(setup.normalised_over)

    def _bands(self, whole: Band) -> tuple[Band, ...]:
        bands = bands_within((Band("", low, high) for low, high in pairwise(_EDGES_HZ)), whole.low, whole.high)
        return bands or (whole,)

    @property
    def size(self) -> int:
        """The length of what `measure` returns."""
        return len(self.bands) * self.n_channels

    @property
    def channel_pairs(self) -> tuple[IntArray, IntArray]:
        return np.arange(self.n_channels), np.arange(self.n_channels)

    @cached_property
    def layout(self) -> FeatureLayout:
        first, second = self.channel_pairs
        centres = np.repeat([(band.low + band.high) / 2 for band in self.bands], len(first))
        return FeatureLayout(centres, np.tile(first, len(self.bands)), np.tile(second, len(self.bands)))

    @abstractmethod
    def measure(self, csd: CrossSpectrum) -> FloatArray: ...

    def origin(self, measured: FloatArray) -> FloatArray:
        """Find the reference point from which some participants' features are measured. Most views need none."""
        return np.empty(0)

    def features(self, measured: FloatArray, origin: FloatArray) -> FloatArray:
        """Turn measures into features; shape (n_participants, n_features)."""
        return measured.astype(float)


class RelativePower(View):
    """The log of each band's share of its channel's power."""

    def measure(self, csd: CrossSpectrum) -> FloatArray:
        whole = band_power(csd, self.whole)
        power, floor = whole if self.whole == self.bands else band_power(csd, self.bands), 1e-12 * whole.mean()
        # Within one narrow band the shares say little or nothing, and the spread over the scalp says more.
        total = (whole + floor).sum(axis=0 if self.whole[-1].high - self.whole[0].low > 20 else None)
        return np.log((power + floor) / total).ravel()


class CoarsePower(RelativePower):
    """Relative power up to 30 Hz. Above it, amplifiers, filters and muscle differ most between clinics."""

    def _bands(self, whole: Band) -> tuple[Band, ...]:
        bands = super()._bands(whole)
        return tuple(band for band in bands if band.high <= 30) or bands


class RelativeSpectrum(RelativePower):
    """Relative power in bins of 1 Hz."""

    def _bands(self, whole: Band) -> tuple[Band, ...]:
        return tuple(Band("", low, low + 1) for low in np.arange(whole.low, whole.high - 0.99))


class Tangent(View):
    """Band covariances, scaled by the total power and shrunk, in the tangent space at the training mean.

    With `lags` the matrices stay complex. Their imaginary part holds the phase lags between channels,
    which volume conduction cannot produce.
    """

    def __init__(self, setup: Setup, lags: bool) -> None:
        super().__init__(setup)
        self.lags = lags

    @property
    def size(self) -> int:
        return len(self.bands) * self.n_channels**2

    @property
    def channel_pairs(self) -> tuple[IntArray, IntArray]:
        triangles = [np.triu_indices(self.n_channels, k) for k in ((0, 1) if self.lags else (0,))]
        return np.concatenate([rows for rows, _ in triangles]), np.concatenate([columns for _, columns in triangles])

    def measure(self, csd: CrossSpectrum) -> FloatArray:
        matrices = np.array([csd.within(band).sum(axis=0) for band in self.bands])
        total = sum(np.einsum("fcc", csd.within(band)).real.sum() for band in self.whole)
        return _packed(shrunk(matrices / total, _SHRINKAGE) + 1e-12 * np.eye(self.n_channels)).ravel()

    def matrices(self, packed: FloatArray) -> Matrices:
        """Unpack the matrices; shape (n_participants, n_bands, n_channels, n_channels)."""
        packed = packed.reshape(len(packed), -1, self.n_channels, self.n_channels).astype(float)
        real = (packed + packed.swapaxes(-1, -2)) / 2
        return real + 1j * (packed - real) if self.lags else real

    def origin(self, measured: FloatArray) -> FloatArray:
        """Compute the inverse square root of the participants' Riemannian mean."""
        sample = measured[spread(np.arange(len(measured)), _MOST_PEOPLE_IN_MEAN)]
        # The tolerance is for a sum over all pairs of channels.
        tolerance = 0.05 * max(self.n_channels / 20, 1) ** 2
        matrices = self.matrices(sample)
        if self.n_channels > _FEW_CHANNELS:
            matrices = matrices.astype(np.complex64 if self.lags else np.float32)
        return _packed(powm(riemann_mean(matrices, tolerance), -0.5)).astype(float)

    def features(self, measured: FloatArray, origin: FloatArray) -> FloatArray:
        whitening = self.matrices(origin[None])[0]
        return np.concatenate([self._vectors(batch, whitening) for batch in batches(measured)])

    def _vectors(self, measured: FloatArray, whitening: Matrices) -> FloatArray:
        vectors = tangent_vectors(self.matrices(measured), whitening)
        rows, columns = np.triu_indices(self.n_channels)
        parts = [vectors.real, vectors.imag[..., rows != columns]] if self.lags else [vectors.real]
        return np.concatenate(parts, axis=-1).reshape(len(measured), -1)


def _packed(matrices: Matrices) -> FloatArray:
    """Pack Hermitian matrices as real ones: the sum of the symmetric real and antisymmetric imaginary parts."""
    return matrices.real + matrices.imag
