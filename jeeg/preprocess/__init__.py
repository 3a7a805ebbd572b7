"""Pure functions of signals, on NumPy arrays whose last two axes are channel and time."""

from jeeg.preprocess.filters import butterworth, fir, notch, resample
from jeeg.preprocess.scaling import standardise, subtract_baseline
from jeeg.preprocess.spatial import average_reference, surface_laplacian
from jeeg.preprocess.spectra import welch

__all__ = [
    "average_reference",
    "butterworth",
    "fir",
    "notch",
    "resample",
    "standardise",
    "subtract_baseline",
    "surface_laplacian",
    "welch",
]
