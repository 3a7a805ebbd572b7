"""Any scikit-learn estimator as a method."""

import os

import numpy as np
import pytest
from helpers import folder_bytes, leave_out, probabilities, rebuilt, small, study
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import LinearSVC

import jeeg
from jeeg.core.limits import usable_cores
from jeeg.preprocess.alignment import align


def riemann(update=False, **options):
    return make_pipeline(Covariances("oas"), TangentSpace(tsupdate=update), LogisticRegression(**options))


def on_power(classifier):
    return make_pipeline(FunctionTransformer(lambda x: np.log(x.var(axis=2))), classifier)


@pytest.mark.parametrize("metric", ["none", "euclidean"])
def test_a_pipeline_gives_what_it_gives_by_hand(metric):
    trials, pipeline = small(), riemann()
    result, x = study(trials, pipeline, align=metric), align(trials, metric).x
    for subject in trials.subjects:
        test = trials.subject == subject
        by_hand = clone(pipeline).fit(x[~test], trials.y[~test]).predict_proba(x[test])
        np.testing.assert_allclose(probabilities(result, subject=subject), by_hand, atol=1e-5)
    assert set(result.scores.access) == {"none" if metric == "none" else "unlabelled"}
    assert list(result.summary.method) == ["Covariances+TangentSpace+LogisticRegression"]
    assert not hasattr(pipeline[-1], "coef_")


def test_the_test_subject_reaches_nothing_unless_the_score_says_so():
    trials, fold = small(), [leave_out(small(), small().subjects[0])]
    x, y = trials.x.copy(), trials.y.copy()
    x[1:24], y[:24] = 3 * x[1:24, ::-1], 1 - y[:24]
    methods = [riemann(), on_power(RandomForestClassifier(5)), on_power(LinearSVC())]
    before, after = (study(given, methods, fold) for given in (trials, rebuilt(trials, x=x, y=y)))
    np.testing.assert_allclose(probabilities(before, trial=0), probabilities(after, trial=0), atol=1e-6)
    assert set(before.scores.access) == {"none"}
    assert set(study(trials, riemann(update=True), fold).scores.access) == {"unlabelled"}


def test_predictions_are_saved_and_resume_without_a_pickle(tmp_path):
    log = tmp_path / "fits"

    class Logged(ClassifierMixin, BaseEstimator):
        def __init__(self, spread=1.0):
            self.spread = spread

        def fit(self, X, y):
            with log.open("a") as file:
                file.write(f"{os.getpid()}\n")
            self.classes_, self.offset_ = np.unique(y), np.random.random()
            return self

        def decision_function(self, X):
            return self.spread * X[:, 0, 0] + self.offset_

    out, state = tmp_path / "study", np.random.get_state()[1].copy()
    first = study(small(), Logged(), out=out, report=True)
    again = study(small(), Logged(), out=out, seeds=2)
    assert len(log.read_text().split()) == 8 and (np.random.get_state()[1] == state).all()
    assert usable_cores() == 1 or str(os.getpid()) not in log.read_text().split()
    np.testing.assert_allclose(probabilities(again, seed=0), probabilities(first))
    assert not np.allclose(probabilities(again, seed=1), probabilities(first))
    assert not any(b"decision_function" in content for content in folder_bytes(out).values())
    fold = small().subjects[0]
    assert again.model(fold=fold).offset_ == first.model(fold=fold).offset_
    assert len(again.predict(small()[:3])) == 3
    with pytest.raises(jeeg.JeegError, match="spread was unset and is now 2"):
        study(small(), Logged(2.0), out=out)
    with pytest.raises(jeeg.JeegError, match="holds only its predictions"):
        jeeg.Result.open(out).predict(small())


def test_parameters_are_swept_and_tables_are_two_dimensional():
    table = rebuilt(small(), x=np.log(small().x.var(axis=2, keepdims=True)))
    result = study(table, LogisticRegression(l1_ratio=1, solver="saga", tol=0.1), sweep={"C": [1e-6, 10.0]})
    assert "C=10.0" in set(result.runs.choice) and result.summary.balanced_accuracy.item() > 0.6


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (LogisticRegression, "not its class"),
        (LogisticRegression(), "stopped in fold .* dim 3"),
        (Covariances(), "cannot predict"),
        (on_power(Ridge()), "is a regressor"),
    ],
)
def test_a_faulty_estimator_is_named(method, message):
    with pytest.raises(jeeg.JeegError, match=message):
        study(small(), method)
