"""Small data and recipes. Tests share them so that they share compiled programs."""

import warnings
from functools import cache

import mne
import numpy as np

import jeeg

QUICK = {"epochs": 4, "batch_size": 16, "learning_rate": 0.01, "patience": 2}


@cache
def small(paradigm="rhythm", **changes):
    sizes = {"n_subjects": 4, "n_trials": 24, "n_channels": 6, "duration": 1.0, "sfreq": 64.0, "effect": 2.0}
    return jeeg.simulate(paradigm, **(sizes | changes))


def rebuilt(trials, **changes):
    names = ("x", "y", "subject", "sfreq", "ch_names", "session", "recording", "onset", "trial", "classes")
    return jeeg.Trials(**({name: getattr(trials, name) for name in names} | changes))


def study(trials, methods="eegnet", *arguments, **settings):
    """`evaluate` with the quick recipe, no report, and the audit's warnings left in the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jeeg.JeegWarning)
        return jeeg.evaluate(trials, methods, *arguments, **({**QUICK, "report": False} | settings))


def leave_out(trials, subject):
    return jeeg.Fold(subject, trials.subject != subject, trials.subject == subject)


def probabilities(result, **where):
    rows = result.predictions
    for column, value in where.items():
        rows = rows[rows[column] == value]
    assert len(rows)
    return rows.filter(regex="^p_").to_numpy()


def save_npz(path, trials, **changes):
    labels = np.array(trials.classes)[trials.y]
    arrays = {"x": trials.x, "y": labels, "subject": trials.subject, "sfreq": trials.sfreq, "ch_names": trials.ch_names}
    np.savez(path, **{name: value for name, value in (arrays | changes).items() if value is not None})
    return path


def make_raw(seed=0, ch_names=("C3", "Cz", "C4"), sfreq=128.0, seconds=40, events=("left", "right")):
    """Noise of 10 microvolts, with a 2 s event every 3 s."""
    x = 1e-5 * np.random.default_rng(seed).standard_normal((len(ch_names), round(seconds * sfreq)))
    raw = mne.io.RawArray(x, mne.create_info(list(ch_names), sfreq, "eeg"), verbose="error")
    onsets = np.arange(1.0, seconds - 3, 3) if events else []
    return raw.set_annotations(mne.Annotations(onsets, 2.0, [events[i % len(events)] for i in range(len(onsets))]))


def write(raw, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".fif":
        raw.save(path, verbose="error", overwrite=True)
    else:
        mne.export.export_raw(path, raw, verbose="error", overwrite=True)
    return path


def folder_bytes(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}
