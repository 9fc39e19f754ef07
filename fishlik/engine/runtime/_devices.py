"""Which devices fits run on, and what the planner of batches needs to know of them."""

from typing import Any, NamedTuple

import jax

_ASSUMED_MEMORY = 8 * 1024**3  # bytes, for a device that does not say


class Hardware(NamedTuple):
    """What a batch is to run on."""

    is_cpu: bool
    devices: int  # how many
    memory: int  # bytes, on each device


def devices() -> list[Any]:
    """The devices that a batch may use: JAX's default if one has been set, and otherwise all on this machine."""
    chosen = jax.config.values["jax_default_device"]
    if chosen is None:
        return jax.local_devices()
    if isinstance(chosen, str):  # the name of a backend, such as "cpu"
        return jax.local_devices(backend=chosen)[:1]
    return [chosen]


def current_device() -> Any:
    """The device that a single fit uses."""
    return devices()[0]


def hardware() -> Hardware:
    """Describe the devices in use."""
    device = current_device()
    # A default device may be the CPU of a machine whose default backend is a GPU.
    is_of_default_backend = device in jax.local_devices()
    platform = jax.default_backend() if is_of_default_backend else device.platform
    memory = (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    return Hardware(platform == "cpu", len(devices()), memory)
