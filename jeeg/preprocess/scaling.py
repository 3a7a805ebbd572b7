"""Offsets and scales."""

import numpy as np


def subtract_baseline(x: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """Each channel less its mean over the baseline's samples."""
    return x - baseline.mean(axis=-1, keepdims=True)


def standardise(x: np.ndarray, axis: int | tuple[int, ...] = (-2, -1)) -> np.ndarray:
    """Mean 0 and deviation 1 over `axis`: by default each trial, with one scale for all its channels."""
    centred = x - x.mean(axis=axis, keepdims=True)
    deviation = centred.std(axis=axis, keepdims=True)
    return centred / np.where(deviation > 0, deviation, 1)
