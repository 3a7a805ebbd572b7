"""Zhang, Cao and Chen, Deep Learning Decoding of Mental State in Non-invasive Brain Computer Interface.

--data is attention, or eegmat (a stand-in: rest against arithmetic).
"""

from argparse import Namespace

import numpy as np
import shared

import jeeg

# For each protocol, its methods with the paper's accuracy.
PAPER = {
    "shuffled_kfold": {"knn": 77.76, "anfis": 81.55, "svm": 91.72, "resnet": 96.40},
    "recording_kfold": {"eegnet": 51.01, "shallow": 49.17, "deep": 52.91, "resnet": 53.22},
    "loso": dict.fromkeys(["knn", "anfis", "svm", "eegnet", "shallow", "deep", "resnet"], np.nan),
}


def load(arguments: Namespace) -> jeeg.Trials:
    if arguments.quick:
        return jeeg.simulate(n_subjects=4, n_trials=12, n_channels=4, duration=2, sfreq=64, effect=2).windows(1, 0.25)
    dataset = "eegmat" if shared.holds(arguments.data, "eegmat") else "attention"
    return jeeg.load(arguments.data, dataset, subjects=arguments.subjects, band=(1, 40), window=15, stride=1)


def main(arguments: Namespace) -> None:
    trials, rows = load(arguments), []
    for protocol, published in PAPER.items():
        methods = [name for name in published if not (arguments.quick and name in ("eegnet", "deep"))]
        recipe = {"batch_size": 32, "early_stopping": False, "allow_leaks": protocol == "shuffled_kfold"}
        result = shared.study(arguments, protocol, trials, methods, protocol, **recipe)
        rows += [
            {"protocol": protocol, "method": m, **shared.mean_scores(result, m, "accuracy"), "paper": published[m]}
            for m in methods
        ]
    shared.write_table(
        arguments, "tables_1_2", "Tables 1 and 2, and leave one subject out", rows, ["accuracy", "paper"]
    )


if __name__ == "__main__":
    shared.run(main, shared.parser(__file__, __doc__, learning_rate=1e-3, epochs=30))
