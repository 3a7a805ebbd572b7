"""Memory and time as studies grow, on simulated EEGNet studies: python benchmarks/scale.py"""

import json
import sys
import tempfile
import time

from common import output_of, peak_bytes, print_table, start

COHORTS = {
    "physionet": {"n_subjects": 109, "n_trials": 45, "n_channels": 64, "duration": 3, "sfreq": 160},
    "small": {"n_subjects": 24, "n_trials": 45, "n_channels": 19, "duration": 2, "sfreq": 125},
}


def worker(cohort: str, seeds: int, epochs: int) -> None:
    import jax

    import jeeg

    compiling = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(seconds * event.endswith("backend_compile_duration"))
    )
    trials, evaluate = jeeg.simulate(**COHORTS[cohort]), jeeg.evaluate
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        n_runs = len(
            evaluate(
                trials, "eegnet", seeds=seeds, epochs=epochs, out=out, report=cohort == "physionet", progress=False
            ).runs
        )
        print(json.dumps([n_runs, trials.signal.nbytes, time.perf_counter() - began, sum(compiling), peak_bytes()]))


def row(cohort: str, seeds: int, epochs: int) -> list[object]:
    n_runs, size, seconds, compiling, peak = json.loads(
        output_of(start(__file__, cohort, seeds, epochs, JAX_ENABLE_COMPILATION_CACHE="false"))
    )
    return [
        cohort,
        n_runs,
        f"{size / 1e9:.2f}",
        f"{peak / 1e9:.2f}",
        f"{3 * size / 1e9 + 1.5:.2f}",
        f"{compiling:.1f}",
        f"{seconds - compiling:.0f}",
    ]


if __name__ == "__main__" and len(sys.argv) > 1:
    worker(sys.argv[1], *map(int, sys.argv[2:]))
elif __name__ == "__main__":
    header = ["cohort", "runs", "data, GB", "peak, GB", "3 x data + 1.5", "compiling, s", "the rest, s"]
    print_table(header, (row(*case) for case in (("physionet", 1, 2), ("small", 1, 3), ("small", 10, 3))))
