"""What fits run on."""

import jax

from fishlik.engine._cache import location
from fishlik.engine._runtime import cores, float64


@float64()
def describe() -> dict[str, str]:
    """What fits run on."""
    return {
        "jax": jax.__version__,
        "backend": jax.default_backend(),
        "devices": ", ".join(f"{device.device_kind} {device.id}" for device in jax.local_devices()),
        "cores": str(cores()),
        "precision": str(jax.dtypes.canonicalize_dtype(float)),
        "compilation cache": str(location() or "off"),
    }
