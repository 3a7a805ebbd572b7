"""One function mapped over runs: vmapped on each device, and sharded over devices and hosts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

_RUNS = PartitionSpec("runs")
_EVERYWHERE = PartitionSpec()
# The rest is left to the allocator's fragments and to prediction.
_USABLE_MEMORY = 0.7


@dataclass(frozen=True)
class RunMap:
    """Calls `function(static, shared, item)` on up to `slots` items at a time."""

    function: Callable[..., Any]
    static: Any
    shared: Any
    mesh: Mesh
    width: int

    @property
    def slots(self) -> int:
        return self.mesh.size * self.width

    def __call__(self, items: Sequence[Any]) -> list[Any]:
        """The results, on the host. Empty slots repeat the last item."""
        filled = [*items, *[items[-1]] * (self.slots - len(items))]
        stacked = _place(jax.tree.map(lambda *leaves: np.stack(leaves), *filled), self.mesh, _RUNS)
        results = mapped(self.function, self.static, self.mesh)(self.shared, stacked)
        if self.mesh.is_multi_process:
            results = multihost_utils.process_allgather(results, tiled=True)
        leaves, structure = jax.tree.flatten(jax.device_get(results))
        return [jax.tree.unflatten(structure, [leaf[slot].copy() for leaf in leaves]) for slot in range(len(items))]


def map_over_runs(
    function: Callable[..., Any],
    static: Any,
    shared: Any,
    example: Any,
    n_runs: int,
    width: int | None = None,
    local: bool = False,
) -> RunMap:
    """Put `shared` on the devices once, and choose the vmap width unless it is given. `local`: this host only."""
    devices = jax.local_devices()[:n_runs] if local or jax.process_count() == 1 else jax.devices()
    mesh = Mesh(np.array(devices), ("runs",))
    on_devices = _place(shared, mesh, _EVERYWHERE)
    per_device = math.ceil(n_runs / mesh.size)
    if width is None:
        limit = device_memory()
        width = (
            1
            if limit is None
            else fitting_width(*footprint(function, static, on_devices, example, mesh), limit, per_device)
        )
    return RunMap(function, static, on_devices, mesh, min(width, per_device))


@lru_cache(maxsize=64)
def mapped(function: Callable[..., Any], static: Any, mesh: Mesh) -> Any:
    """The jitted program. Devices share nothing while it runs, so each loops for as long as its own runs need."""

    def on_device(shared: Any, items: Any) -> Any:
        if len(jax.tree.leaves(items)[0]) == 1:  # vmap would add masks to every loop for nothing
            result = function(static, shared, jax.tree.map(lambda leaf: leaf[0], items))
            return jax.tree.map(lambda leaf: leaf[None], result)
        return jax.vmap(lambda item: function(static, shared, item))(items)

    return jax.jit(jax.shard_map(on_device, mesh=mesh, in_specs=(_EVERYWHERE, _RUNS), out_specs=_RUNS, check_vma=False))


def device_memory() -> int | None:
    """An accelerator's memory in bytes. None on a CPU, where a second run in the cache only slows the first."""
    device = jax.local_devices()[0]
    return None if device.platform == "cpu" else (device.memory_stats() or {}).get("bytes_limit")


def footprint(function: Callable[..., Any], static: Any, shared: Any, example: Any, mesh: Mesh) -> tuple[int, int]:
    """Bytes on each device for the shared data, and for one run, by the compiler's own account."""
    items = _place(jax.tree.map(lambda leaf: np.stack([leaf] * mesh.size), example), mesh, _RUNS)
    memory = mapped(function, static, mesh).lower(shared, items).compile().memory_analysis()
    fixed = sum(leaf.nbytes for leaf in jax.tree.leaves(shared))
    own = sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(example))
    return fixed, own + memory.output_size_in_bytes + memory.temp_size_in_bytes


def fitting_width(fixed: int, per_run: int, limit: int, n_runs: int) -> int:
    """The narrowest width that needs no more waves than the widest that fits."""
    widest = max(1, int((_USABLE_MEMORY * limit - fixed) // per_run))
    return math.ceil(n_runs / math.ceil(n_runs / widest))


def _place(tree: Any, mesh: Mesh, spec: PartitionSpec) -> Any:
    """On a CPU, every device reads the host's own aligned array: nothing is copied."""
    sharding = NamedSharding(mesh, spec)
    return jax.tree.map(lambda leaf: jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__), tree)
