"""Markers of the power spectrum. Those of a region are taken from its channels' mean spectrum."""

from collections.abc import Sequence

import numpy as np

from bids_psyclass.bands import Band
from bids_psyclass.signal.markers.aperiodic import fit_spectra
from bids_psyclass.signal.markers.groups import CURRENT, Definitions, MarkerGroup, Measure
from bids_psyclass.signal.markers.places import Markers, places_of
from bids_psyclass.signal.measures.spectra import CrossSpectrum, PowerSpectra, band_power
from bids_psyclass.signal.measures.spectral_shape import (
    FITTED_HZ,
    alpha_peak,
    dominant_frequency,
    highest_alpha_maximum,
    lowpass_hz,
)

_LEAST_FITTED_FREQS = 20
#: The edge of one filter is found to within this.
_EDGE_ERROR_HZ = 2


def spectral_markers(
    csd: CrossSpectrum, bands: Sequence[Band], passband: Band, definitions: Definitions = CURRENT
) -> Markers:
    """Compute band power, peak frequencies and the aperiodic fit, by channel, by region and for the whole head."""
    places = places_of(csd.montage)
    spectra = PowerSpectra(csd.freqs, places.means(csd.power) + 1e-30)
    power = dict(zip((band.name for band in bands), band_power(spectra, bands), strict=True))
    total = band_power(spectra, [Band("", min(band.low for band in bands), max(band.high for band in bands))])[0]
    found = {f"abspower_{name}": np.log10(values) for name, values in power.items()}
    found |= {f"relpower_{name}": values / total for name, values in power.items()}
    edge_hz = np.inf
    if definitions.revision == 1:
        found["alphapeak"] = highest_alpha_maximum(spectra, passband)
    else:
        edge_hz = lowpass_hz(csd) or np.inf
        with_signal = Band("", passband.low, min(passband.high, edge_hz + 0.5, definitions.fitted_up_to_hz + 0.5))
        found["alphapeak"] = alpha_peak(spectra, with_signal)
        found["dominantfreq"] = dominant_frequency(spectra, with_signal)
    if {"theta", "beta"} <= power.keys():
        found["thetabeta"] = np.log10(power["theta"] / power["beta"])
    fitted = Band("", FITTED_HZ[0], definitions.fitted_up_to_hz + 0.5).holds(csd.freqs) & passband.holds(csd.freqs)
    if fitted.sum() >= _LEAST_FITTED_FREQS:
        freqs = csd.freqs[fitted]
        model = fit_spectra(freqs, spectra.power[fitted].T)
        peaked = [band for band in bands if band.low >= 4 and band.high <= freqs[-1]]
        fit = {"exponent": model.exponent, "offset": model.offset}
        fit |= {f"peakpower_{band.name}": model.peaks[:, band.holds(freqs)].max(axis=1).round(4) for band in peaked}
        found |= {name: np.where(freqs[-1] > edge_hz + _EDGE_ERROR_HZ, np.nan, values) for name, values in fit.items()}
    markers = places.named(found)
    if {"abspower_alpha_F3", "abspower_alpha_F4"} <= markers.keys():
        markers["asymmetry_alpha_frontal"] = np.log(10) * (markers["abspower_alpha_F4"] - markers["abspower_alpha_F3"])
    return markers


GROUP = MarkerGroup(
    lambda inputs: spectral_markers(inputs.csd, inputs.bands, inputs.passband, inputs.definitions),
    {
        "abspower": Measure("absolute {} power", "log10 of µV²"),
        "relpower": Measure("relative {} power", "share of all named bands"),
        "alphapeak": Measure("the alpha peak's frequency", "Hz"),
        "dominantfreq": Measure("the dominant frequency", "Hz, within 4–14 Hz"),
        "thetabeta": Measure("the ratio of theta to beta", "log10"),
        "exponent": Measure("the aperiodic exponent", "over 2–40 Hz, or up to the cohort's lowest low-pass filter"),
        "offset": Measure("the aperiodic offset", "log10 of µV²/Hz"),
        "peakpower": Measure("the {} peak above the aperiodic part", "log10; 0 without a peak"),
        "asymmetry": Measure("{} asymmetry", "natural log of F4 over F3"),
    },
)
