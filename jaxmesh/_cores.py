"""How many cores this process may really use."""

import functools


@functools.cache
def cores() -> int:
    """The CPUs of the process's affinity, or its container's quota if that is less."""
    import joblib  # it imports NumPy, which `--help` does without

    return joblib.cpu_count()
