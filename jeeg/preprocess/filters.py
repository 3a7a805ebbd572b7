"""Filtering and resampling along the last axis. Frequencies are in hertz."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from scipy import signal

from jeeg.errors import JeegError


def butterworth(
    x: np.ndarray, sfreq: float, low: float | None, high: float | None, order: int = 4, causal: bool = False
) -> np.ndarray:
    """Band-pass, or with one edge None or 0, low- or high-pass. Unless causal it runs both ways, for zero phase."""
    if not (edges := _edges(sfreq, low, high)):
        return x
    kind = "bandpass" if low and high else "highpass" if low else "lowpass"
    sections = signal.butter(order, edges if kind == "bandpass" else edges[0], kind, fs=sfreq, output="sos")
    return _apply(sections, x, causal, settling=round(3 * sfreq / min(edges)))


def fir(x: np.ndarray, sfreq: float, low: float | None, high: float | None) -> np.ndarray:
    """MNE's default zero-phase filter, as in `raw.filter`: the band passes whole, with the slopes outside it."""
    import mne

    if not _edges(sfreq, low, high):
        return x
    return mne.filter.filter_data(np.asarray(x, float), sfreq, low or None, high or None, verbose="error")


def notch(x: np.ndarray, sfreq: float, frequencies: Sequence[float], causal: bool = False) -> np.ndarray:
    """Remove narrow lines, such as the mains."""
    for frequency in frequencies:
        if not 0 < frequency < sfreq / 2:
            raise JeegError(f"a notch at {frequency} Hz must lie below half the rate ({sfreq / 2:g} Hz).")
        x = _apply(signal.tf2sos(*signal.iirnotch(frequency, Q=30, fs=sfreq)), x, causal, settling=round(sfreq))
    return x


def resample(x: np.ndarray, sfreq: float, new_sfreq: float) -> np.ndarray:
    """Polyphase resampling, with an anti-aliasing filter. The first sample keeps its time."""
    ratio = Fraction(new_sfreq / sfreq).limit_denominator(10_000)
    if ratio == 1:
        return x
    # Ripple in the filter would turn a large offset into a whine.
    offset = x.mean(axis=-1, keepdims=True)
    padding = "line" if x.shape[-1] > 1 else "constant"
    return signal.resample_poly(x - offset, ratio.numerator, ratio.denominator, axis=-1, padtype=padding) + offset


def _edges(sfreq: float, low: float | None, high: float | None) -> list[float]:
    edges = [edge for edge in (low, high) if edge]
    if not all(0 < edge < sfreq / 2 for edge in edges) or (low and high and low >= high):
        raise JeegError(f"the band {low} to {high} Hz must rise, and stay below half the rate ({sfreq / 2:g} Hz).")
    return edges


def _apply(sections: np.ndarray, x: np.ndarray, causal: bool, settling: int) -> np.ndarray:
    if not causal:
        return signal.sosfiltfilt(sections, x, padtype="even", padlen=min(settling, x.shape[-1] - 1))
    # Starting as if the first sample had always been there keeps an offset from ringing.
    initial = signal.sosfilt_zi(sections).reshape(len(sections), *[1] * (x.ndim - 1), 2) * x[..., :1]
    return signal.sosfilt(sections, x, zi=initial)[0]
