"""Markers of the power spectrum. Those of a region are taken from its channels' mean spectrum."""

from collections.abc import Sequence

import numpy as np

from bids_psyclass.bands import Band
from bids_psyclass.signal.markers.aperiodic import fit_spectra
from bids_psyclass.signal.markers.groups import MarkerGroup, Measure
from bids_psyclass.signal.markers.places import Markers, places_of
from bids_psyclass.signal.measures.spectra import CrossSpectrum, PowerSpectra, alpha_peak, band_power

FITTED = Band("", 2, 40.5)
_LEAST_FITTED_FREQS = 20


def spectral_markers(csd: CrossSpectrum, bands: Sequence[Band], passband: Band) -> Markers:
    """Compute band power, the alpha peak and the aperiodic fit, for each channel, each region and the whole head."""
    places = places_of(csd.montage)
    spectra = PowerSpectra(csd.freqs, places.means(csd.power) + 1e-30)
    power = dict(zip((band.name for band in bands), band_power(spectra, bands), strict=True))
    total = band_power(spectra, [Band("", min(band.low for band in bands), max(band.high for band in bands))])[0]
    found = {f"abspower_{name}": np.log10(values) for name, values in power.items()}
    found |= {f"relpower_{name}": values / total for name, values in power.items()}
    found["alphapeak"] = alpha_peak(spectra, passband)
    if {"theta", "beta"} <= power.keys():
        found["thetabeta"] = np.log10(power["theta"] / power["beta"])
    fitted = FITTED.holds(csd.freqs) & passband.holds(csd.freqs)
    if fitted.sum() >= _LEAST_FITTED_FREQS:
        freqs = csd.freqs[fitted]
        model = fit_spectra(freqs, spectra.power[fitted].T)
        found |= {"exponent": model.exponent, "offset": model.offset}
        peaked = [band for band in bands if band.low >= 4 and band.high <= freqs[-1]]
        found |= {f"peakpower_{band.name}": model.peaks[:, band.holds(freqs)].max(axis=1).round(4) for band in peaked}
    markers = places.named(found)
    if {"abspower_alpha_F3", "abspower_alpha_F4"} <= markers.keys():
        markers["asymmetry_alpha_frontal"] = np.log(10) * (markers["abspower_alpha_F4"] - markers["abspower_alpha_F3"])
    return markers


GROUP = MarkerGroup(
    lambda inputs: spectral_markers(inputs.csd, inputs.bands, inputs.passband),
    {
        "abspower": Measure("absolute {} power", "log10 of µV²"),
        "relpower": Measure("relative {} power", "share of all named bands"),
        "alphapeak": Measure("the alpha peak's frequency", "Hz"),
        "thetabeta": Measure("the ratio of theta to beta", "log10"),
        "exponent": Measure("the aperiodic exponent", "over 2–40 Hz"),
        "offset": Measure("the aperiodic offset", "log10 of µV²/Hz"),
        "peakpower": Measure("the {} peak above the aperiodic part", "log10; 0 without a peak"),
        "asymmetry": Measure("{} asymmetry", "natural log of F4 over F3"),
    },
)
