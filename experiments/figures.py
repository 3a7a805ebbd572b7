"""The papers' figures that are no bar chart of a table."""

from argparse import Namespace
from collections.abc import Mapping

import jax
import mne
import numpy as np
import optax
import pandas as pd
from jax import Array
from matplotlib.figure import Figure


def error_rate(logits: Array, targets: Array) -> Array:
    """A loss that trains as cross-entropy does, but whose value is 1 for a wrong trial and 0 for a right one.

    A study records only losses. With this one, its curves are of balanced error, and early stopping goes by that.
    """
    loss, wrong = optax.softmax_cross_entropy(logits, targets), logits.argmax(axis=1) != targets.argmax(axis=1)
    return wrong + (loss - jax.lax.stop_gradient(loss))


def mean_curves(curves: pd.DataFrame, method: str) -> pd.DataFrame:
    """The columns "training" and "validation" by epoch, over folds and seeds."""
    means = curves[curves.method == method].groupby("epoch")[["train_loss", "valid_loss"]].mean()
    return means.set_axis(["training", "validation"], axis=1)


def draw_curves(arguments: Namespace, name: str, title: str, curves: pd.DataFrame, unit: str) -> None:
    """A line for each column, with the numbers beside it as CSV."""
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for label, values in curves.items():
        axes.plot(values, label=label)
    axes.set(xlabel="Epoch", ylabel=unit)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend(frameon=False)
    save(arguments, name, title, figure)
    curves.to_csv(arguments.out / f"{name}.csv")


def draw_scalp_maps(arguments: Namespace, name: str, title: str, power: Mapping[str, pd.DataFrame]) -> None:
    """A row of maps on one scale for each table, whose rows are classes and whose columns are electrodes."""
    first, everything = next(iter(power.values())), pd.concat(power.values()).to_numpy()
    info = mne.create_info(list(first.columns), 1.0, "eeg").set_montage(montage())
    figure = Figure(figsize=(2.2 * len(first) + 1, 2.2 * len(power) + 0.4), layout="constrained")
    panels = figure.subplots(len(power), len(first), squeeze=False)
    look = {"vlim": (everything.min(), everything.max()), "cmap": "viridis", "extrapolate": "local", "show": False}
    for row, (heading, table) in zip(panels, power.items(), strict=True):
        for axes, (label, values) in zip(row, table.iterrows(), strict=True):
            image, _ = mne.viz.plot_topomap(values.to_numpy(), info, axes=axes, contours=0, **look)
            axes.set_title(f"{heading}: {label}", fontsize=9)
    figure.colorbar(image, ax=panels, shrink=0.6, label="Share of the power (%)")
    save(arguments, name, title, figure)


def draw_costs(arguments: Namespace, name: str, title: str, table: pd.DataFrame) -> None:
    """Size and run time, which span orders of magnitude, ours beside the paper's."""
    figure, places = Figure(figsize=(8, 3), layout="constrained"), np.arange(len(table))
    panels = figure.subplots(1, 2, sharey=True)
    for axes, column in zip(panels, ("parameters", "ms a trial"), strict=True):
        axes.barh(places - 0.2, table[column], 0.4, log=True, label="ours")
        axes.barh(places + 0.2, table[f"paper's {column}"], 0.4, log=True, label="paper's")
        axes.set(xlabel=column, yticks=places, yticklabels=table.method, ylim=(len(table) - 0.5, -0.5))
        # A bar on a log scale has no zero, so all start from a power of ten that is well below the least.
        axes.set_xlim(left=10 ** (np.floor(np.log10(table[[column, f"paper's {column}"]].min().min())) - 1))
        axes.tick_params(which="minor", labelbottom=False)
    panels[0].legend(frameon=False)
    save(arguments, name, title, figure)


def montage() -> mne.channels.DigMontage:
    """Ideal places on a sphere."""
    return mne.channels.make_standard_montage("easycap-M1")


def save(arguments: Namespace, name: str, title: str, figure: Figure) -> None:
    figure.suptitle(title + " (simulated data)" * (arguments.data is None), fontsize=10)
    arguments.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.out / f"{name}.pdf")
