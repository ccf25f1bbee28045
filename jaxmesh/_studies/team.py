"""The processes that share a study, and the messages between them.

Each process computes on its own devices. Their results are small, and travel through the key-value
store of JAX's coordinator. Collective operations would need the same number of devices in every
process, a route between every pair of hosts, and nobody to be 30 seconds late.
"""

import contextlib
import io
import itertools
from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np

_POLL_MS = 250
_SERIALS = itertools.count()


class Team:
    """Every process must enter the same teams, and call `gather` as often, in the same order.

    If one leaves with an exception, the others raise too, and do not wait for it.
    """

    def __init__(self) -> None:
        self.index, self.size = jax.process_index(), jax.process_count()
        self._name, self._round = f"jaxmesh/{next(_SERIALS)}", 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if error is not None and self.size > 1:
            reason = error if isinstance(error, Exception) else "it was interrupted"
            with contextlib.suppress(jax.errors.JaxRuntimeError):  # another has said so first
                _store().key_value_set(
                    f"{self._name}/stopped", f"process {self.index} stopped: {reason}"
                )

    def gather(self, arrays: Mapping[str, Any]) -> list[dict[str, np.ndarray]]:
        """The arrays of every process, in order. This waits for the last, however late."""
        own: dict[str, Any] = {name: np.asarray(value) for name, value in arrays.items()}
        if self.size == 1:
            return [own]
        packed, self._round = io.BytesIO(), self._round + 1
        np.savez(packed, *own.values(), names=list(own))
        _store().key_value_set_bytes(f"{self._name}/{self._round}/{self.index}", packed.getvalue())
        found = [self._receive(f"{self._name}/{self._round}/{i}") for i in range(self.size)]
        # All have written this round, so all have read the one before.
        _store().key_value_delete(f"{self._name}/{self._round - 1}/{self.index}")
        return found

    def each(self, value: int | str) -> list[Any]:
        """One number or text from every process."""
        return [found["value"].item() for found in self.gather({"value": value})]

    def _receive(self, key: str) -> dict[str, np.ndarray]:
        for patience in itertools.count(_POLL_MS, _POLL_MS // 10):  # a large message needs longer
            try:
                packed = _store().blocking_key_value_get_bytes(key, patience)
                break
            except jax.errors.JaxRuntimeError as error:
                if "DEADLINE_EXCEEDED" not in str(error):
                    raise
            with contextlib.suppress(jax.errors.JaxRuntimeError):  # nobody has stopped
                raise ValueError(_store().key_value_try_get(f"{self._name}/stopped"))
        with np.load(io.BytesIO(packed), allow_pickle=False) as archive:
            return {name: archive[f"arr_{i}"] for i, name in enumerate(archive["names"].tolist())}


def _store() -> Any:
    from jax._src.distributed import global_state  # JAX has no public name for its client

    return global_state.client
