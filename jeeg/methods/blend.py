"""Weights for a sum of candidates' logits, fitted to their predictions for held-out training subjects."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

# A candidate enters only if it helps by about this many standard errors.
_EVIDENCE = 0.5
# Shares weight among candidates that say the same.
_RIDGE = 0.02


def fit_blend(logits: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (candidate, trial, class) logits: a weight of at least 0 for each candidate, and a bias for each class."""
    n_candidates, _, n_classes = logits.shape
    counts = np.bincount(y, minlength=n_classes)
    weights = 1 / counts[y] / np.count_nonzero(counts)
    spread = np.sqrt(np.einsum("n,mnk->m", weights, logits**2) / n_classes) + 1e-9
    z, targets = logits / spread[:, None, None], np.eye(n_classes)[y]
    entry_cost = _EVIDENCE * np.sqrt((weights**2).sum())

    def loss(vector: np.ndarray) -> tuple[float, np.ndarray]:
        shares, bias = vector[:n_candidates], vector[n_candidates:]
        log_p = log_softmax(np.tensordot(shares, z, axes=1) + bias, axis=1)
        errors = (np.exp(log_p) - targets) * weights[:, None]
        value = -weights @ (log_p * targets).sum(axis=1) + entry_cost * shares.sum() + _RIDGE / 2 * vector @ vector
        gradient = np.concatenate([np.tensordot(z, errors) + entry_cost, errors.sum(axis=0)])
        return value, gradient + _RIDGE * vector

    start, bounds = np.zeros(n_candidates + n_classes), [(0, None)] * n_candidates + [(None, None)] * n_classes
    solution = minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B").x
    if not solution[:n_candidates].any():  # none shows any skill: take the most promising, and claim little
        solution[loss(start)[1][:n_candidates].argmin()] = 0.01
    return solution[:n_candidates] / spread, solution[n_candidates:]
