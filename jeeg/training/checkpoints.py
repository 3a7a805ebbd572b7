"""What runs leave behind: records of named arrays, kept in memory or as orbax checkpoints.

Finished records are appended as numbered `finished-N` checkpoints and never rewritten. The states of unfinished runs
are a `running-N` checkpoint, which replaces the one before. Orbax renames a checkpoint into place when it is whole,
so an interruption at any moment leaves only whole ones.
"""

import json
import math
import re
import shutil
import time
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jeeg.errors import JeegError

Record = dict[str, np.ndarray]

_MODEL = "#model"
_MAX_UNSAVED_BYTES = 2**27


class Store:
    """Records by key. With a folder, saved models leave memory and are read back on demand."""

    def __init__(self, folder: Path | None = None, interval: float = 30.0, writable: bool = True) -> None:
        self._folder, self._interval, self._writable = folder, interval, writable and folder is not None
        self._records: dict[str, Record] = {}
        self._on_disk: dict[str, Path] = {}
        self._unsaved: dict[str, Record] = {}
        self._running: dict[str, Record] = {}
        self._running_changed, self._saved_at = False, time.monotonic()
        self._last_read: tuple[Path | None, dict[str, Record]] = None, {}
        for path in self._checkpoints("finished"):
            self._index(path, read_checkpoint(path))
        for path in self._checkpoints("running")[-1:]:
            self._running = read_checkpoint(path)

    def __contains__(self, key: str) -> bool:
        return key in self._records

    def __getitem__(self, key: str) -> Record:
        return self._records[key]

    def model(self, key: str) -> Record:
        """The fitted model of a finished run."""
        name = key + _MODEL
        if name in self._records:
            return self._records[name]
        if self._last_read[0] != self._on_disk[name]:
            self._last_read = self._on_disk[name], read_checkpoint(self._on_disk[name])
        return self._last_read[1][name]

    def finish(self, key: str, outputs: Mapping[str, Any], model: Mapping[str, Any] | None = None) -> None:
        """Record a finished run."""
        parts = {key: outputs} if model is None else {key + _MODEL: model, key: outputs}
        records = {name: {leaf: np.asarray(value) for leaf, value in part.items()} for name, part in parts.items()}
        self._records.update(records)
        if self._writable:
            self._unsaved.update(records)

    def hold(self, key: str, state: Record) -> None:
        """Record how far an unfinished run has come."""
        self._running[key], self._running_changed = state, True

    def release(self, key: str) -> None:
        """Forget the state of a run that has finished."""
        self._running_changed |= self._running.pop(key, None) is not None

    def held(self, key: str) -> Record | None:
        return self._running.get(key)

    def save_if_due(self) -> None:
        models = (record for name, record in self._unsaved.items() if name.endswith(_MODEL))
        n_bytes = sum(array.nbytes for record in models for array in record.values())
        if time.monotonic() - self._saved_at >= self._interval or n_bytes > _MAX_UNSAVED_BYTES:
            self.save()

    def save(self) -> None:
        if not self._writable:
            return
        if self._unsaved:
            self._index(self._append("finished", self._unsaved), self._unsaved)
            self._unsaved = {}
        if self._running_changed:
            outdated = self._checkpoints("running")
            if self._running:
                self._append("running", self._running)
            for path in outdated:
                # Renamed first, so that a half-deleted checkpoint is never taken for a whole one.
                shutil.rmtree(path.rename(path.with_name(path.name + ".outdated")))
        self._running_changed, self._saved_at = False, time.monotonic()

    def _index(self, path: Path, records: dict[str, Record]) -> None:
        for name, record in records.items():
            if name.endswith(_MODEL):
                self._on_disk[name] = path
                self._records.pop(name, None)
            else:
                self._records[name] = record

    def _checkpoints(self, kind: str) -> list[Path]:
        paths = [] if self._folder is None else self._folder.glob(f"{kind}-*")
        return sorted((path for path in paths if re.fullmatch(rf"{kind}-\d+", path.name)), key=_number)

    def _append(self, kind: str, records: dict[str, Record]) -> Path:
        assert self._folder is not None
        for leftover in self._folder.glob(f"{kind}-*.*"):
            shutil.rmtree(leftover, ignore_errors=True)
        path = self._folder / f"{kind}-{max(map(_number, self._checkpoints(kind)), default=0) + 1:06d}"
        write_checkpoint(path, records)
        return path


def write_checkpoint(path: Path, records: Mapping[str, Record]) -> None:
    """Save records as one flat array per type and an index: orbax's time goes by arrays, not by bytes."""
    index = {
        key: {name: [array.dtype.name, array.shape] for name, array in record.items()}
        for key, record in records.items()
    }
    by_type = defaultdict(list)
    for record in records.values():
        for array in record.values():
            if array.size:
                by_type[array.dtype.name].append(array.ravel())
    tree = {name: np.concatenate(arrays) for name, arrays in by_type.items()}
    try:
        _checkpointer().save(path.resolve(), {**tree, "index": text_array(json.dumps(index))})
    except (OSError, ValueError) as error:
        raise JeegError(
            f"could not write the checkpoint {path} ({_first_line(error)}). Earlier ones are whole: free some space, "
            "and repeat the command."
        ) from error


def read_checkpoint(path: Path) -> dict[str, Record]:
    try:
        tree = _checkpointer().restore(path.resolve())
        index = json.loads(tree["index"].tobytes())
    except Exception as error:
        raise JeegError(
            f"the checkpoint {path} is damaged ({_first_line(error)}). Remove it, and repeat the command to compute "
            "its runs again."
        ) from error
    records, used = dict[str, Record](), defaultdict[str, int](int)
    for key, arrays in index.items():
        records[key] = {}
        for name, (dtype, shape) in arrays.items():
            first, used[dtype] = used[dtype], used[dtype] + math.prod(shape)
            records[key][name] = np.array(tree.get(dtype, ())[first : used[dtype]], dtype).reshape(shape)
    return records


def text_array(text: str) -> np.ndarray:
    """Text in the form that a record can hold; `.tobytes().decode()` gives it back."""
    return np.frombuffer(text.encode(), np.uint8)


def flatten(tree: Any) -> Record:
    """A pytree as a record, with paths for names."""
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="/"): np.asarray(leaf) for path, leaf in leaves}


def unflatten(like: Any, record: Record) -> Any:
    """The inverse of `flatten`, given a pytree of the same structure."""
    return jax.tree.map_with_path(lambda path, _: record[jax.tree_util.keystr(path, simple=True, separator="/")], like)


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp  # a second that studies without a folder need not spend

    # Each process acts alone: only the first writes, and none waits for the others.
    own = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(
        primary_host=own, active_processes={own}, barrier_sync_key_prefix=f"p{own}"
    )
    handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)
    return ocp.Checkpointer(handler, multiprocessing_options=alone)


def _number(path: Path) -> int:
    return int(path.name.rpartition("-")[2])


def _first_line(error: Exception) -> str:
    return (str(error).splitlines() or [type(error).__name__])[0][:200]
