import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jeeg
from jeeg import preprocess
from jeeg.preprocess.spatial import electrode_info, remove_artefacts

TIMES = np.arange(2560) / 256
MIDDLE = slice(768, -768)


def tone(hertz, times=TIMES):
    return np.sin(2 * np.pi * hertz * times)


def test_the_zero_phase_filter_keeps_its_band_in_place():
    filtered = preprocess.butterworth(4000 + tone(2) + tone(15) + tone(70), 256, 8, 30)
    np.testing.assert_allclose(filtered[MIDDLE], tone(15)[MIDDLE], atol=0.01)


@given(st.integers(1, 2559))
def test_the_causal_filter_never_looks_ahead(cut):
    x = np.random.default_rng(cut).standard_normal((2, 2560))
    whole, part = (preprocess.butterworth(signal, 256, 1, 40, causal=True) for signal in (x, x[:, :cut]))
    np.testing.assert_allclose(part, whole[:, :cut])


def test_notch_and_resampling():
    np.testing.assert_allclose(preprocess.notch(tone(10) + tone(60), 256, [60])[MIDDLE], tone(10)[MIDDLE], atol=0.01)
    slower = preprocess.resample(4000 + tone(10) + tone(100), 256, 100)  # 100 Hz would fold onto 0
    np.testing.assert_allclose(slower[100:-100] - 4000, tone(10, np.arange(1000) / 100)[100:-100], atol=0.01)
    with pytest.raises(jeeg.JeegError, match=r"half the rate \(128 Hz\)"):
        preprocess.butterworth(tone(1), 256, 1, 200)


def test_references():
    names = list(jeeg.simulate(n_subjects=1, n_trials=1, n_channels=32).ch_names)
    x = np.random.default_rng(0).standard_normal((32, 50))
    np.testing.assert_allclose(preprocess.average_reference(x).sum(axis=0), 0, atol=1e-12)
    ours = preprocess.surface_laplacian(x, names)
    evoked = mne.EvokedArray(x, electrode_info(names))
    radius, center, _ = mne.bem.fit_sphere_to_headshape(evoked.info, units="m", verbose="error")
    theirs = mne.preprocessing.compute_current_source_density(evoked, (*center, radius), verbose="error").data
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.99
    np.testing.assert_allclose(preprocess.surface_laplacian(x + 100, names), ours, atol=1e-6)
    with pytest.raises(jeeg.JeegError, match="'Left ear' has no standard position"):
        preprocess.surface_laplacian(x, [*names[:31], "Left ear"])


def test_spectra_baseline_and_standardisation():
    frequencies, power = preprocess.welch(tone(12), 256, 8, 30)
    assert frequencies.tolist() == list(range(8, 32, 2)) and frequencies[power.argmax()] == 12
    assert power.sum() * 2 == pytest.approx(0.5, rel=0.01)
    x = np.arange(24.0).reshape(2, 3, 4)
    np.testing.assert_array_equal(preprocess.subtract_baseline(x, x[..., :1])[1, 2], [0, 1, 2, 3])
    np.testing.assert_allclose(preprocess.standardise(x).std(axis=(1, 2)), 1)
    assert not preprocess.standardise(np.ones((1, 2, 3))).any()


def test_ica_removes_what_follows_the_reference():
    rng = np.random.default_rng(0)
    blinks = 80.0 * (np.arange(7680) % 500 < 30)
    brain = rng.standard_normal((5, 4)) @ rng.laplace(size=(4, 7680)) * 5
    cleaned, n_removed = remove_artefacts(brain + np.outer(rng.uniform(0.5, 1, 5), blinks), blinks[None], 128)
    assert n_removed == 1 and np.std(cleaned - brain, axis=1).max() < 2
