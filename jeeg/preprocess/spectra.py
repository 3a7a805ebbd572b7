"""Power spectra along the last axis."""

import numpy as np
from scipy import signal

from jeeg.errors import JeegError


def welch(
    x: np.ndarray, sfreq: float, low: float, high: float, resolution: float = 2.0
) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies from `low` to `high`, about `resolution` apart, and Welch's density at each."""
    length = round(sfreq / resolution)
    if length > x.shape[-1]:
        raise JeegError(f"a spectrum with {resolution:g} Hz bins needs trials of at least {1 / resolution:g} s.")
    frequencies, power = signal.welch(x, sfreq, nperseg=length)
    kept = (frequencies > low - resolution / 2) & (frequencies < high + resolution / 2)
    if not kept.any():
        raise JeegError(f"a spectrum at {sfreq:g} Hz has no bin from {low:g} to {high:g} Hz.")
    return frequencies[kept], power[..., kept]
