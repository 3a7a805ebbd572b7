"""Methods by access level on the benchmark tasks, with 3 seeds: python benchmarks/accuracy.py [TASK ...]

It keeps its runs in experiment folders, so it can be stopped and started again.
"""

import argparse
import math
import time
import warnings
from pathlib import Path

import pandas as pd
from common import load_task, print_table

import jeeg
from jeeg import Method
from jeeg.classical.registry import DECODERS

MAIN_TASKS = ("arithmetic", "ssvep", "imagery", "p300")
STEPS = 120


def methods(group: str, task: str, trials: jeeg.Trials) -> list[Method]:
    """A method's name is the same at every access level, but for a suffix after "|"."""
    if group == "auto":
        return [Method("auto", "auto"), Method("auto", "auto|u", access="unlabelled")]
    if group == "classical":
        models = [
            model for model in DECODERS if model not in ("cca", "fbcca") and ("cca" not in model or "ssvep" in task)
        ]
        return [
            Method(model, model + suffix, align=align)
            for model in models
            for suffix, align in (("", "none"), ("|u", "euclidean"))
        ]
    if group == "peer_recipe":
        recipe = {"epochs": 20 if task == "arithmetic" else 40, "early_stopping": False}
        return [Method("eegnet", "eegnet, peers' recipe", **recipe)]
    steps_per_epoch = len(trials) * (1 - 1 / len(trials.subjects)) / 64
    recipe = {
        "epochs": math.ceil(STEPS / math.ceil(steps_per_epoch)),
        "early_stopping": False,
        "learning_rate": 3e-3,
        "schedule": "cosine",
    }
    if group == "networks":
        return [Method(model, model, **recipe) for model in ("eegnet", "shallow", "deep")] + [
            Method("eegnet", "eegnet|u", align="euclidean", **recipe)
        ]
    return [
        Method("eegnet", f"eegnet + {name}", adapt=name, **recipe)
        for name in ("adversarial", "dann", "cdan", "mcc", "adabn")
    ]


def cell(scores: pd.DataFrame, task: str) -> str:
    return (
        f"{100 * scores['roc_auc' if task in ('p300', 'n170') else 'balanced_accuracy'].mean():.1f}"
        if len(scores)
        else ""
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=MAIN_TASKS)
    parser.add_argument("--groups", nargs="+", default=["auto", "classical", "peer_recipe", "networks", "adaptation"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--out", type=Path, default=Path("checkpoints/accuracy"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jeeg.JeegWarning)
    data, scores = {task: load_task(task) for task in arguments.tasks}, {}
    for group in arguments.groups:
        for task, trials in data.items():
            for method in methods(group, task, trials):
                began = time.perf_counter()
                scores[task] = jeeg.evaluate(
                    trials, method, seeds=arguments.seeds, out=arguments.out / task, report=False
                ).scores
                print(f"{task}, {method.name}: {time.perf_counter() - began:.0f} s", flush=True)
    table = pd.concat(scores, names=["task"]).reset_index().assign(name=lambda rows: rows.method.str.removesuffix("|u"))
    columns = [(task, access) for access in ("none", "unlabelled") for task in data]
    print_table(
        ["method", *(f"{task}, {access}" for task, access in columns)],
        (
            [name, *(cell(rows[(rows.task == t) & (rows.access == a)], t) for t, a in columns)]
            for name, rows in table.groupby("name", sort=False)
        ),
    )
