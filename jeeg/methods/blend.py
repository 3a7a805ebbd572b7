"""Weights for a sum of candidates' logits, fitted to their predictions for held-out training subjects."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

# Shares weight among candidates that say the same.
_RIDGE = 0.02


def fit_blend(logits: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (candidate, trial, class) logits: a positive weight for each candidate, and a bias for each class.

    A candidate earns weight only by helping more than one standard error, and each gets one standard error of weight
    for free. So clear evidence decides, and without any the blend is an even vote, not a bet on the luckiest.
    """
    n_candidates, _, n_classes = logits.shape
    counts = np.bincount(y, minlength=n_classes)
    weights = 1 / counts[y] / np.count_nonzero(counts)
    spread = np.sqrt(np.einsum("n,mnk->m", weights, logits**2) / n_classes) + 1e-9
    z, targets = logits / spread[:, None, None], np.eye(n_classes)[y]
    standard_error = np.sqrt((weights**2).sum())

    def loss(vector: np.ndarray) -> tuple[float, np.ndarray]:
        shares, bias = vector[:n_candidates], vector[n_candidates:]
        log_p = log_softmax(np.tensordot(shares, z, axes=1) + bias, axis=1)
        errors = (np.exp(log_p) - targets) * weights[:, None]
        value = -weights @ (log_p * targets).sum(axis=1) + standard_error * shares.sum() + _RIDGE / 2 * vector @ vector
        gradient = np.concatenate([np.tensordot(z, errors) + standard_error, errors.sum(axis=0)])
        return value, gradient + _RIDGE * vector

    start, bounds = np.zeros(n_candidates + n_classes), [(0, None)] * n_candidates + [(None, None)] * n_classes
    solution = minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B").x
    return (solution[:n_candidates] + standard_error) / spread, solution[n_candidates:]
