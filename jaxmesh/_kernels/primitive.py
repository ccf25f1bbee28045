"""One JAX primitive that stands for a function with two implementations.

It stays whole through `jit`, `vmap` and `shard_map`, and becomes one or the other only when the
program is compiled. Its derivatives are the JAX definition's, unless it is given faster ones.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from . import library
from .call import varying_alike

Function = Callable[..., Sequence[Array]]


@dataclasses.dataclass(frozen=True, eq=False)
class Operation:
    """A function from arrays to a sequence of arrays. It must close over no traced value.

    Attributes:
        definition: The function, in JAX.
        kernel: The same through a compiled kernel, if there is one. On a platform that lacks it,
            this raises `NoKernel`, and the definition is used.
        jvp: `jvp(inputs, tangents)` gives the outputs and their tangents. A zero tangent is `None`.
        pull_back: In place of that, a kernel for the gradient, if every output is inexact.
            `pull_back(moving, *inputs, *outputs, *cotangents)` gives a cotangent for each input, of
            which only those whose number is in `moving` are used.
        fold: `fold(inputs, axes)` gives outputs with the batch axis first, or `None` to decline.
        transpose: For a function that is linear in all but its first `fixed` inputs,
            `transpose(those, cotangents)` gives the cotangents of the rest.
        like: A cheap function with the same shapes of outputs. The default is `kernel`.
    """

    definition: Function
    kernel: Function | None = None
    jvp: Callable[..., Any] | None = None
    pull_back: Function | None = None
    fold: Callable[..., Sequence[Array] | None] | None = None
    transpose: Function | None = None
    fixed: int = 0
    like: Function | None = None

    def __call__(self, *inputs: Array) -> Sequence[Array]:
        if not _kernels_suit(inputs):
            return self.definition(*inputs)
        inputs = varying_alike(inputs)
        like = self.like or (self.kernel if library.in_use() in library.INSTRUCTION_SETS else None)
        outputs = jax.make_jaxpr(like or self.definition)(*inputs).out_avals
        return _primitive.bind(*inputs, operation=self, outputs=tuple(outputs))

    def __repr__(self) -> str:
        return "Operation"


def accelerate(
    definition: Callable[..., Any],
    kernel: Callable[..., Any],
    *inputs: Any,
    for_slopes: Callable[..., Any] | None = None,
) -> Any:
    """`definition(*inputs)`, by `kernel` where that can run. Inputs and outputs are pytrees.

    `for_slopes` is another definition, to be differentiated wherever there are kernels.
    """
    leaves, structure = jax.tree.flatten(inputs)
    found: list[Any] = []

    def flat(function: Callable[..., Any]) -> Function:
        def on_leaves(*leaves: Array) -> list[Array]:
            outputs, tree = jax.tree.flatten(function(*jax.tree.unflatten(structure, leaves)))
            found[:] = [tree]
            return outputs

        return on_leaves

    jvp = for_slopes and functools.partial(_jvp_of, flat(for_slopes))
    outputs = Operation(flat(definition), flat(kernel), jvp)(*leaves)
    return jax.tree.unflatten(found[0], outputs)


def _kernels_suit(inputs: Sequence[Any]) -> bool:
    """Only JAX code can run eagerly, take a symbolic shape, or pass on an explicit sharding."""
    types = [jax.typeof(x) for x in inputs if isinstance(x, jax.core.Tracer)]
    special = any(_symbolic(t) or t.sharding.mesh.explicit_axes for t in types)
    return bool(types) and not special and any((library.in_use(), library.on_gpu()))


def _symbolic(array: Any) -> bool:
    return any(map(jax.export.is_symbolic_dim, np.shape(array)))


def _lower(
    chosen: Callable[[], str | None], context: Any, *inputs: Any, operation: Operation, outputs: Any
) -> Any:
    """An exported program must run without the kernels, and XLA cannot split one over devices."""
    module = context.module_context
    split = getattr(module.axis_context, "num_devices", 1) > 1
    name = None if split or module.lowering_parameters.for_export else chosen()

    def function(*arrays: Array) -> Sequence[Array]:
        if name and operation.kernel:
            with library.using(name), contextlib.suppress(library.NoKernel):
                return operation.kernel(*arrays)
        return operation.definition(*arrays)

    return mlir.lower_fun(function)(context, *inputs)


def _jvp(inputs: Any, tangents: Any, *, operation: Operation, outputs: Any) -> Any:
    tangents = [None if isinstance(tangent, ad.Zero) else tangent for tangent in tangents]
    rule = _rule_of(operation) or functools.partial(_jvp_of, operation.definition)
    return rule(list(inputs), tangents)


def _rule_of(operation: Operation) -> Callable[..., Any] | None:
    return functools.partial(_transposable_jvp, operation) if operation.pull_back else operation.jvp


def _jvp_of(function: Function, inputs: Sequence[Array], tangents: Sequence[Array | None]) -> Any:
    """`jax.jvp`, with the inputs whose tangent is `None` held constant."""
    moving = {i: tangent for i, tangent in enumerate(tangents) if tangent is not None}

    def of_moving(values: dict[int, Array]) -> list[Array]:
        return list(function(*(values.get(i, x) for i, x in enumerate(inputs))))

    return jax.jvp(of_moving, ({i: inputs[i] for i in moving},), (moving,))


def _transposable_jvp(
    operation: Operation, inputs: Sequence[Array], tangents: Sequence[Array | None]
) -> Any:
    """The tangent is an operation of its own, so that reverse mode can ask for its transpose."""
    definition, pull_back = operation.definition, operation.pull_back
    assert pull_back is not None
    outputs = list(operation(*inputs))
    moving = [i for i, tangent in enumerate(tangents) if tangent is not None]
    count, fixed = len(inputs), len(inputs) + len(outputs)

    def forwards(*arrays: Array) -> list[Array]:
        changes = dict(zip(moving, arrays[fixed:], strict=True))
        return _jvp_of(definition, arrays[:count], [*map(changes.get, range(count))])[1]

    def backwards(*arrays: Array) -> list[Array]:
        every = jax.vjp(lambda *x: list(definition(*x)), *arrays[:count])[1](list(arrays[fixed:]))
        return [every[i] for i in moving]

    def kernel(*arrays: Array) -> list[Array]:
        every = pull_back(moving, *arrays)
        return [every[i] for i in moving]

    gradient = Operation(
        backwards, kernel, transpose=lambda known, changes: forwards(*known, *changes), fixed=fixed
    )
    tangent = Operation(
        forwards,
        transpose=lambda known, cotangents: gradient(*known, *cotangents),
        fixed=fixed,
        like=lambda *arrays: arrays[count:fixed],
    )
    return outputs, tangent(*inputs, *outputs, *(x for x in tangents if x is not None))


def _transpose(cotangents: Any, *inputs: Any, operation: Operation, outputs: Any) -> list[Any]:
    fixed, linear = list(inputs[: operation.fixed]), inputs[operation.fixed :]
    if operation.transpose is None or any(map(ad.is_undefined_primal, fixed)):
        raise NotImplementedError("the function is not linear in these inputs: it has no transpose")
    found = operation.transpose(fixed, [ad.instantiate_zeros(c) for c in cotangents])
    wanted = (c if ad.is_undefined_primal(x) else None for c, x in zip(found, linear, strict=True))
    return [*[None] * len(fixed), *wanted]


def _batch(inputs: Any, axes: Any, *, operation: Operation, outputs: Any) -> tuple[Any, list[int]]:
    inputs, axes = list(inputs), list(axes)
    fold = None if any(map(_symbolic, inputs)) else operation.fold
    if fold and (folded := fold(inputs, axes)) is not None:
        return folded, [0] * len(outputs)

    def mapped(function: Any, *in_axes: Any) -> Any:
        return function and jax.vmap(function, in_axes)

    def transpose(fixed: list[Array], cotangents: list[Array]) -> list[Array]:
        each = mapped(operation.transpose, axes[: len(fixed)], 0)(fixed, cotangents)
        return [
            c.sum(axis=0) if axis is None else jnp.moveaxis(c, 0, axis)
            for c, axis in zip(each, axes[len(fixed) :], strict=True)
        ]

    batched = Operation(
        definition=mapped(operation.definition, *axes),
        kernel=mapped(operation.kernel, *axes),
        jvp=mapped(_rule_of(operation), axes, axes),
        transpose=transpose if operation.transpose else None,
        fixed=operation.fixed,
        like=mapped(operation.like, *axes),
    )
    return batched(*inputs), [0] * len(outputs)


_primitive = Primitive("jaxmesh_operation")
_primitive.multiple_results = True
_primitive.def_impl(lambda *inputs, operation, outputs: operation.definition(*inputs))
_primitive.def_abstract_eval(lambda *inputs, operation, outputs: outputs)
mlir.register_lowering(_primitive, functools.partial(_lower, lambda: None))
mlir.register_lowering(_primitive, functools.partial(_lower, lambda: library.in_use()), "cpu")
mlir.register_lowering(_primitive, functools.partial(_lower, lambda: library.on_gpu()), "cuda")
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _batch
