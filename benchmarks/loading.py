"""Memory and time of loading EDF files, at one and at ten times the data: python benchmarks/loading.py"""

import shutil
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import mne
import numpy as np
from common import median_seconds, print_table

import jeeg

N_CHANNELS, SFREQ, SECONDS = 64, 160, 120
RECORDING_BYTES = 8 * N_CHANNELS * SFREQ * SECONDS  # as MNE holds it


def write_recording(path: Path) -> None:
    x = 1e-5 * np.random.default_rng(0).standard_normal((N_CHANNELS, SFREQ * SECONDS))
    raw = mne.io.RawArray(x, mne.create_info(N_CHANNELS, SFREQ, "eeg"))
    raw.set_annotations(mne.Annotations(np.arange(14) * 8 + 4, 3, ["left", "right"] * 7)).export(path)


def with_mne(folder: Path) -> np.ndarray:
    raws = (mne.io.read_raw(path, preload=True).filter(1, 40) for path in sorted(folder.iterdir()))
    return np.concatenate(
        [mne.Epochs(raw, tmin=0, tmax=3, baseline=None).get_data().astype(np.float32) for raw in raws]
    )


def row(folder: Path, source: Path, n_files: int) -> list[object]:
    folder.mkdir()
    for number in range(n_files):
        shutil.copy(source, folder / f"S{number}.edf")
    load = partial(jeeg.load, folder, band=(1, 40))
    seconds = median_seconds({"jeeg": load, "mne": partial(with_mne, folder)}, rounds=3)
    tracemalloc.start()
    size, peak = load().x.nbytes, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    megabytes = [f"{n_bytes / 1e6:.0f}" for n_bytes in (size, peak, 2 * size + RECORDING_BYTES)]
    return [n_files, *megabytes, f"{seconds['jeeg']:.2f}", f"{seconds['jeeg'] / seconds['mne']:.2f}"]


if __name__ == "__main__":
    mne.set_log_level("error")
    with tempfile.TemporaryDirectory() as scratch:
        write_recording(original := Path(scratch, "original.edf"))
        header = ["files", "trials, MB", "peak allocated, MB", "2 x trials + a recording", "seconds", "time over MNE's"]
        print_table(header, (row(Path(scratch, str(count)), original, count) for count in (6, 60)))
