"""Classical LOSO studies of the arithmetic task, beside MNE and pyRiemann: python benchmarks/classical.py

Each time is that of a first study in a fresh process, from loaded trials to scores; jeeg's includes the audit and,
when cold, compiling. The peers filter once, and fit their pipeline in each fold on every core.
"""

import argparse
import statistics
import sys
import tempfile
import time
import warnings
from collections.abc import Callable

import numpy as np
from common import load_task, output_of, print_table, start

import jeeg

BANDS = {"csp_lda": [(8, 30)], "mdm": [(8, 30)], "tangent": [(1, 4), (4, 8), (8, 13), (13, 20), (20, 30), (30, 40)]}


def peer(method: str) -> Callable[[jeeg.Trials], float]:
    import mne
    from pyriemann.classification import MDM
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
    from sklearn.pipeline import make_pipeline, make_union
    from sklearn.preprocessing import FunctionTransformer

    from jeeg.preprocess import butterworth

    def band(index: int) -> FunctionTransformer:
        return FunctionTransformer(np.take, kw_args={"indices": index, "axis": 1})

    tangents = [
        make_pipeline(band(index), Covariances("oas"), TangentSpace("logeuclid"))
        for index in range(len(BANDS["tangent"]))
    ]
    pipeline = {
        "csp_lda": make_pipeline(
            band(0),
            mne.decoding.CSP(6, log=True, component_order="alternate"),
            LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto"),
        ),
        "mdm": make_pipeline(band(0), Covariances("oas"), MDM()),
        "tangent": make_pipeline(make_union(*tangents), LogisticRegression(C=0.005)),
    }[method]

    def study(trials: jeeg.Trials) -> float:
        x = np.stack([butterworth(trials.x.astype(float), trials.sfreq, *edges) for edges in BANDS[method]], axis=1)
        return cross_val_score(
            pipeline, x, trials.y, groups=trials.subject, cv=LeaveOneGroupOut(), scoring="balanced_accuracy", n_jobs=-1
        ).mean()

    return study


def ours(method: str) -> Callable[[jeeg.Trials], float]:
    import sklearn.metrics  # noqa: F401  # imports are not timed on either side

    evaluate = jeeg.evaluate
    return lambda trials: evaluate(trials, method).summary.balanced_accuracy[0]


def measure(method: str, rounds: int) -> list[str]:
    times, scores = {"peer": [], "cold": [], "warm": []}, {}
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as cache:
            for who, own in times.items():
                process = start(
                    __file__,
                    who,
                    method,
                    JAX_COMPILATION_CACHE_DIR=cache,
                    JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0.02",
                    MNE_LOGGING_LEVEL="error",
                )
                seconds, scores[who] = map(float, output_of(process).split()[-2:])
                own.append(seconds)
    theirs, cold, warm = map(statistics.median, times.values())
    return [
        method,
        f"{theirs:.1f}",
        f"{cold:.1f}",
        f"{theirs / cold:.1f}x",
        f"{warm:.1f}",
        f"{theirs / warm:.1f}x",
        f"{100 * scores['peer']:.1f}",
        f"{100 * scores['cold']:.1f}",
    ]


if __name__ == "__main__" and sys.argv[1:2] in (["peer"], ["cold"], ["warm"]):
    warnings.simplefilter("ignore")
    data, run = load_task("arithmetic"), (peer if sys.argv[1] == "peer" else ours)(sys.argv[2])
    began = time.perf_counter()
    score = run(data)
    print(time.perf_counter() - began, score)
elif __name__ == "__main__":
    header = ["method", "peer, s", "jeeg cold, s", "ratio", "jeeg cached, s", "ratio", "peer's score", "jeeg's score"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(BANDS))
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    print_table(header, (measure(method, arguments.rounds) for method in arguments.methods))
