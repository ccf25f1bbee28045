"""How well a network does as it stands."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array, lax
from jax.typing import ArrayLike

from jaxmesh._support import checks
from jaxmesh._support.digest import digest
from jaxmesh._support.notices import warn
from jaxmesh._support.numerics import abs2
from jaxmesh._support.public import public

from .._data import Source, as_data
from .._data.dataset import Data, Split, as_inputs, column_names, in_order, noun
from .._network.features import TO_GREY
from .._network.model import ONN
from .._network.noise import add_noise
from .._network.task import Task, are_values, checksums

_AT_ONCE = 2500


@public("onn")
def accuracy(model: nnx.Module, data: Source) -> float:
    """The fraction of the test split that a model classifies rightly, as it stands."""
    exam = Exam.set(model, data)
    if exam.task.regression:
        raise ValueError("a regression has no accuracy: onn.score gives its R^2")
    return exam.mark(model)


@public("onn")
def score(model: nnx.Module, data: Source) -> float:
    """The accuracy on the test split, or for regression its R^2, averaged over the outputs.

    R^2 is 1 less the mean squared error over the variance of the targets. Guessing gets 0.
    """
    return Exam.set(model, data).mark(model)


@public("onn")
def predict(model: nnx.Module, inputs: ArrayLike) -> np.ndarray:
    """What any network says of a batch of inputs: labels as it learnt them, or values."""
    task = Task.of(model)
    inputs = as_inputs("inputs", in_order(inputs, column_names(inputs), task.columns))
    _check_inputs(model, inputs)
    outputs = np.asarray(_run(model, inputs))
    checks.finite("the model's outputs", outputs)
    return task.decode(outputs)


class Exam(NamedTuple):
    """A test split in the model's own terms, and a sentence that says what it is."""

    task: Task
    split: Split
    note: str

    @classmethod
    def set(cls, model: nnx.Module, source: Source) -> "Exam":
        checks.instance("model", model, nnx.Module)
        task = Task.of(model)
        data = as_data(source, "test", task.label, task.columns, task.held_out)
        another = task.table and data.held_out is not None and digest(data.train) != task.table
        if another and not isinstance(source, Data):
            data = as_data(source, "test", task.label, task.columns, held_out=1)
        task, split = in_own_terms(model, data, "test")
        count = f"{len(split.labels):,}"
        if data.held_out is not None and data.held_out < 1:
            note = f"{count} rows held out of {data.source}"
        elif data.source == "sample":
            note = f"{count} digits held out of the small 5,000-digit MNIST sample"
        else:
            note = f"{count} test {noun(split)} from {data.source}"
        doubt = _overlap(task, split) if another else _trained_on_mnist(model, data.source)
        if doubt and another and not isinstance(source, Data):
            raise ValueError(
                f"{note} are no test. {doubt}: pass a table of other rows, or to score these all "
                "the same, onn.load_data(table, held_out=1) (--held-out 1)"
            )
        if doubt:
            warn(note := f"{note}. {doubt}, so this is no test accuracy")
        return cls(task, split, note)

    def mark(self, model: nnx.Module) -> float:
        return float(mark(self.task, _run(model, self.split.images), self.split.labels))


def in_own_terms(model: nnx.Module, data: Data, name: str) -> tuple[Task, Split]:
    """The model's task, and a split with its columns in order and its classes as indices."""
    task, (inputs, labels) = Task.of(model), data.need(name)
    if task == Task() and not isinstance(model, ONN) and are_values(labels):
        task = dataclasses.replace(task, regression=True)  # it was trained elsewhere
    split = task.encode(Split(in_order(inputs, data.columns, task.columns), labels))
    check_fits(model, task, split)
    return task, split


def _trained_on_mnist(model: nnx.Module, source: str) -> str | None:
    record = model.provenance if isinstance(model, ONN) and source == "sample" else {}
    while record and record.get("data") == "sample":
        record = record.get("continues")
    if not record:
        return None
    return f"They are MNIST training digits, and this model was trained on {record.get('data')}"


def _overlap(task: Task, split: Split) -> str | None:
    share = np.isin(task.seen, checksums(split.images)).mean()
    return f"They hold about {share:.0%} of the model's training rows" if share > 0.1 else None


@functools.partial(jax.jit, static_argnums=(0, 2))
def measure(
    graph: Any, state: Any, task: Task, split: Split, noise: tuple[Array, Array] | None = None
) -> Array:
    """The accuracy or R^2. `noise` is a key, and the strength of the detectors' noise."""
    return mark(task, _outputs(graph, state, split.images, noise)[0], split.labels)


@functools.partial(jax.jit, static_argnums=0)
def mark(task: Task, outputs: Array, labels: Array) -> Array:
    if task.regression:
        unit = abs(labels - labels[0]).max(axis=0)  # so that no square overflows
        misfit = abs2((outputs.reshape(labels.shape) - labels) / unit).mean(axis=0)
        r2 = 1 - jnp.nan_to_num(misfit, nan=jnp.inf) / (labels / unit).var(axis=0)
        return jnp.nanmean(jnp.where(unit > 0, r2, jnp.nan))
    logits = task.scores(outputs.reshape(len(labels), -1))
    right = (task.best(logits) == labels) & jnp.isfinite(logits).all(axis=-1)
    return right.sum() / len(labels)


def _run(model: nnx.Module, inputs: np.ndarray) -> Array:
    """Return the outputs. The model's own random streams move on, as they do when it is called."""
    outputs, counts = _outputs(*nnx.split(model), inputs)
    nnx.update(model, counts)
    return outputs


@functools.partial(jax.jit, static_argnums=0)
def _outputs(
    graph: Any, state: Any, inputs: Array, noise: tuple[Array, Array] | None = None
) -> tuple[Array, Any]:
    """Return the outputs, and the counters of the model's random streams afterwards.

    Inputs go in batches of one size, with dropout off and the running statistics as they are.
    """
    counts, rest = nnx.split_state(state, nnx.RngCount, ...)

    def run(counts: Any, batch: tuple[Array, Array]) -> tuple[Any, Array]:
        model = nnx.merge(graph, counts, rest, copy=True)
        model.eval()
        if noise is not None:
            add_noise(model, jax.random.fold_in(noise[0], batch[0]), noise[1])
        outputs = model(batch[1])
        return nnx.state(model, nnx.RngCount), outputs

    count = len(inputs)
    batches = -(-count // _AT_ONCE)
    inputs = jnp.pad(inputs, [(0, -count % batches)] + [(0, 0)] * (inputs.ndim - 1))
    parts = jnp.arange(batches), inputs.reshape(batches, -1, *inputs.shape[1:])
    counts, outputs = lax.scan(run, counts, parts)
    return outputs.reshape(-1, *outputs.shape[2:])[:count], counts


def output_shape(model: nnx.Module, inputs: np.ndarray) -> jax.ShapeDtypeStruct:
    """The shape and type of the outputs for a batch of two."""
    _check_inputs(model, inputs)
    graph, state = nnx.split(model)
    outputs = jax.eval_shape(lambda x: nnx.merge(graph, state, copy=True)(x), inputs[[0, 0]])
    if getattr(outputs, "shape", ())[:1] != (2,):
        raise ValueError(
            f"the model must return an array with a row for each input, and for two of shape "
            f"{inputs.shape[1:]} it returns {checks.brief(outputs)}"
        )
    return outputs


def check_fits(model: nnx.Module, task: Task, split: Split) -> None:
    """The model takes these inputs, and has an output for each class or each value."""
    outputs = output_shape(model, split.images)
    if task.regression:
        if outputs.size != 2 * split.labels[0].size:
            raise ValueError(
                f"the model gives {outputs.size // 2} values for each input, and the labels have "
                f"{split.labels[0].size}"
            )
    elif outputs.ndim < 2 or outputs.dtype.kind == "c":
        raise ValueError(
            "a classifier must return real logits of shape (b, classes), got "
            f"{outputs.dtype} of shape {('b', *outputs.shape[1:])}: end it with a PowerReadout"
        )
    elif split.labels.max() >= (classes := outputs.shape[-1]):
        found = split.labels.max() if task.names is None else f"{len(task.names)} different ones"
        raise ValueError(f"labels must be below the model's {classes} classes, got {found}")


def _check_inputs(model: nnx.Module, inputs: np.ndarray) -> None:
    if not isinstance(model, ONN):
        return
    if hasattr(model, "vector") and inputs.ndim != 2:
        raise ValueError(
            f"features='vector' takes rows of shape (b, d), got {inputs.shape}: pass "
            "inputs.reshape(len(inputs), -1)"
        )
    if hasattr(model, "fourier") and inputs.ndim != 3:
        remedy = TO_GREY if inputs.ndim > 3 else "Reshape flattened images"
        raise ValueError(
            f"this model takes images of shape (b, height, width), got {inputs.shape}. {remedy}, "
            "or for rows of features use onn.ONN(n, features='vector')"
        )
