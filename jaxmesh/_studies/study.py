"""A grid of Monte-Carlo trials, gathered in a dataset that is kept on disk as it fills."""

import dataclasses
import json
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from tqdm.auto import tqdm

from .. import __version__
from .._support import checks
from .._support.atomic import PathLike
from .._support.numerics import arithmetic
from ..methods import Method
from . import batches, netcdf
from . import draws as _draws
from .axes import Errors, describe
from .blas import one_blas_thread
from .store import Store

_GENERATOR = ("jax_default_prng_impl", "jax_threefry_partitionable")


@dataclasses.dataclass(frozen=True)
class Study:
    """Every method, on every subject, at every point of `errors`.

    Attributes:
        trial: Called as `trial(key, subject, method, error_model)`.
        subjects: What to configure, as pytrees, by their value of the dimension `n`.
        settings: Whatever else the results depend on, for the file to record.
        constants: Numbers to store beside the draws.
        digests: The settings that are digests of computed arrays, and so change with rounding.
    """

    trial: _draws.Trial
    subjects: dict[int, Any]
    methods: dict[str, Method]
    errors: Errors
    draws: int
    seed: int
    settings: dict[str, Any]
    constants: dict[str, float] = dataclasses.field(default_factory=dict)
    digests: tuple[str, ...] = ()

    def run(
        self, *, memory: float, out: PathLike | None, overwrite: bool, progress: bool
    ) -> xr.Dataset:
        checks.positive("memory", memory)
        data = self._blank()
        devices = _draws.devices_for(self.draws)
        with Store(out, data, overwrite, self.digests) as store, one_blas_thread(devices):
            arrays = {name: variable.values for name, variable in data.data_vars.items()}
            done = arrays["done"]
            hidden = not progress or jax.process_index() > 0
            with tqdm(
                total=done.size, initial=done.sum(), unit=" draws", disable=hidden, leave=False
            ) as bar:
                for cell in np.ndindex(done.shape[:-1]):
                    for draws, outcomes in self._chunks(cell, done[cell].sum(), devices, memory):
                        for name, values in outcomes.items():
                            arrays[name][cell][draws] = values
                        done[cell][draws] = True
                        store.changed()
                        bar.update(draws.stop - draws.start)
        return data

    def _chunks(
        self, cell: tuple[int, ...], start: int, devices: jax.sharding.Mesh, memory: float
    ) -> Any:
        if start == self.draws:
            return ()
        method, n = list(self.methods.values())[cell[0]], list(self.subjects)[cell[1]]
        arguments = self.subjects[n], method, self.errors.model(cell[2:])
        program = _draws.Program(self.trial, arguments, devices, batch=1)
        return batches.fit(program, n, self.draws, memory).run(self.seed, int(start), self.draws)

    def _blank(self) -> xr.Dataset:
        coordinates: dict[str, Any] = {"method": list(self.methods), "n": list(self.subjects)}
        coordinates |= self.errors.coordinates()
        coordinates["draw"] = np.arange(checks.integer("draws", self.draws))
        dims = ("method", "n", *self.errors.swept, "draw")
        shape = tuple(len(coordinates[dim]) for dim in dims)
        real = jnp.result_type(float)

        variables = {"done": (dims, np.zeros(shape, bool))}
        for name, example in self._outcomes().items():
            blank = {"b": np.False_, "f": real.type(np.nan)}.get(example.dtype.kind, np.int32(0))
            variables[name] = (dims, np.full(shape, blank))

        settings = {
            "methods": {label: describe(method) for label, method in self.methods.items()},
            "n": list(self.subjects),
            **self.errors.swept,
            **self.errors.fixed,
            "draws": int(self.draws),
            "seed": _draws.check_seed(self.seed),
            "precision": real.name,
            "generator": [jax.config.values[name] for name in _GENERATOR],
            **self.settings,
        }
        attributes = netcdf.STAMP | {"settings": json.dumps(settings)}
        attributes |= {"jaxmesh_version": __version__, "jax_version": jax.__version__}
        attributes |= {"arithmetic": arithmetic()}
        return xr.Dataset(variables | self.constants, coordinates, attributes)

    def _outcomes(self) -> dict[str, Any]:
        """Trace every method once, so that one which refuses does so before any work is done."""
        subject = self.subjects[min(self.subjects)]
        bits = self.errors.swept.get("dac_bits", [])
        rounding = max(range(len(bits)), key=lambda i: bits[i] is not None, default=0)
        model = self.errors.model(rounding * (name == "dac_bits") for name in self.errors.swept)
        for method in self.methods.values():
            outcomes = jax.eval_shape(self.trial, jax.random.key(0), subject, method, model)
        return outcomes
