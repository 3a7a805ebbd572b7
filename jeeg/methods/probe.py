"""How well the subject can be named from a network's features."""

import numpy as np

from jeeg.columns import group_codes, group_rows
from jeeg.trials import Trials

_MAX_ROWS, _MIN_PER_SUBJECT = 512, 4


def probe_rows(trials: Trials, rows: np.ndarray) -> np.ndarray:
    """(subject, trial): the same number of rows from each subject, spread over their trials."""
    groups = [rows[group] for group in group_rows(group_codes(trials.subject[rows])) if len(group) >= _MIN_PER_SUBJECT]
    if len(groups) < 2:
        return np.empty((0, 0), int)
    count = min(*map(len, groups), max(_MIN_PER_SUBJECT, _MAX_ROWS // len(groups)))
    return np.array([np.sort(group)[np.linspace(0, len(group) - 1, count).astype(int)] for group in groups])


def subject_probe(features: np.ndarray) -> float:
    """Accuracy of ridge regression on (subject, trial, feature), fitted on alternate trials and tested on the rest."""
    z = features.astype(float) - features.mean(axis=(0, 1))
    z /= z.std() * np.sqrt(z.shape[-1]) + 1e-30
    fitted, tested = (z[:, half::2].reshape(-1, z.shape[-1]) for half in (0, 1))
    subject, truth = (np.repeat(np.arange(len(z)), len(part) // len(z)) for part in (fitted, tested))
    dual = np.linalg.solve(fitted @ fitted.T + 0.1 * np.eye(len(fitted)), np.eye(len(z))[subject] - 1 / len(z))
    return float(((tested @ (fitted.T @ dual)).argmax(axis=1) == truth).mean())
