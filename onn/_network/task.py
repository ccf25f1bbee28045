"""What a network's inputs and outputs stand for. `train` records it on the network."""

import dataclasses
import json
import zlib
from typing import Any

import jax.numpy as jnp
import numpy as np
from flax import nnx

from jaxmesh._support import checks

from .._data.dataset import Data, Split

_ATTRIBUTE = "_onn_task"


@dataclasses.dataclass(frozen=True)
class Task:
    """The default is a classifier whose label `k` is its output `k`.

    Attributes:
        regression: Whether the outputs are values, and not scores of classes.
        names: The label of each output, if that is not its index.
        shape: That of one input.
        columns: The names of the features. This and the next two are those of the `Data`.
        table: A digest of the training split, if that came from a table.
        seen: The checksums of a few of its rows.
        ports: Without `names`, the outputs that have a class, if some have none.
        floats: The type of the labels, if they are classes and came as floats, booleans or bytes.
    """

    regression: bool = False
    names: tuple[Any, ...] | None = None
    shape: tuple[int, ...] | None = None
    columns: tuple[str, ...] | None = None
    label: str | None = None
    held_out: float | None = None
    table: str | None = None
    seen: tuple[int, ...] = ()
    ports: tuple[int, ...] | None = None
    floats: str | None = None

    @classmethod
    def of(cls, model: nnx.Module) -> "Task":
        return cls.parse(json.loads(getattr(model, _ATTRIBUTE, "{}")))

    @classmethod
    def parse(cls, fields: dict[str, Any]) -> "Task":
        return cls(**{k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()})  # type: ignore[arg-type]

    @property
    def metric(self) -> str:
        return "r2" if self.regression else "accuracy"

    def record(self) -> dict[str, Any]:
        """The fields that are not at their defaults."""
        return {name: x for name, x in vars(self).items() if x != getattr(Task, name)}

    def attach(self, model: nnx.Module) -> None:
        """As text, which Flax takes for a static attribute of any module."""
        if self != Task.of(model):
            setattr(model, _ATTRIBUTE, json.dumps(self.record()))

    def encode(self, split: Split) -> Split:
        """With the index of an output in place of each class."""
        labels = split.labels
        if self.regression:
            if labels.dtype.kind == "U":
                raise ValueError(f"regression needs numbers as labels, got {str(labels.flat[0])!r}")
            return Split(split.images, _resolved(labels))
        labels = one_class_each(labels)
        if self.names is None:
            if labels.dtype.kind != "i" or labels.min() < 0:
                odd = (labels.min() if labels.dtype.kind == "i" else labels[0]).item()
                raise ValueError(
                    f"the labels must be whole numbers from 0 up, as this model's are, got {odd!r}"
                )
            return Split(split.images, labels)
        index = {name: i for i, name in enumerate(self.names)}
        found, places = np.unique(labels, return_inverse=True)
        if unknown := [name for name in found.tolist() if name not in index]:
            raise ValueError(
                f"the label {unknown[0]!r} is none of those that the model learnt, "
                f"{checks.brief(list(self.names))}"
            )
        return Split(split.images, np.array([index[x] for x in found.tolist()], np.int32)[places])

    def scores(self, outputs: Any) -> Any:
        """The outputs that stand for a class."""
        return outputs if self.names is None else outputs[..., : len(self.names)]

    def best(self, outputs: Any) -> Any:
        """The index of the largest output that has a class."""
        if self.ports is None:
            return self.scores(outputs).argmax(axis=-1)
        ports = np.array(self.ports)
        return jnp.asarray(ports)[outputs[..., ports].argmax(axis=-1)]

    def decode(self, outputs: Any) -> Any:
        """The prediction, in the user's own labels. Unless it is traced, it is NumPy's."""
        answer = outputs if self.regression else self.best(outputs)
        if not checks.is_traced(answer):
            labels = np.take(self.names, np.array(answer)) if self.names else answer
            labels = np.char.encode(labels) if self.floats == "bytes" else labels
            return np.array(labels, self.floats)[()]  # a scalar for one input
        if self.names:
            raise ValueError(
                "predict gives this model's labels by name, which JAX cannot trace: under jit, "
                "call the model and take the argmax, an index into its class_names"
            )
        return answer.astype(jnp.result_type(self.floats)) if self.floats else answer


def spread(targets: np.ndarray) -> np.ndarray:
    """The standard deviation of each target, or 1 if it is constant."""
    deviation = targets.astype(np.result_type(targets.dtype, float)).std(axis=0)
    return np.where((targets == targets[0]).all(axis=0), 1, deviation)


def _resolved(targets: np.ndarray) -> np.ndarray:
    """As floats. Rounded to one value, they would be met perfectly by any network."""
    targets = targets.astype(float) if targets.dtype.kind == "i" else targets
    dtype, varying = jnp.result_type(targets), (targets != targets[0]).any(axis=0)
    size, unit = abs(targets).min(axis=0), spread(targets)
    if (coarse := np.flatnonzero(varying & (jnp.finfo(dtype).eps * size > 0.05 * unit))).size:
        raise ValueError(
            f"the labels vary by {unit.flat[coarse[0]]:.3g} about {size.flat[coarse[0]]:.9g}, "
            f"which {dtype} cannot resolve: subtract that offset first"
        )
    return targets


def checksums(rows: np.ndarray) -> tuple[int, ...]:
    return tuple(zlib.crc32(row.astype("<c8").tobytes()) for row in rows)


def one_class_each(labels: np.ndarray) -> np.ndarray:
    if labels[0].size != 1:
        raise ValueError(
            f"the labels must have shape (b,), got {labels.shape}. For one-hot labels pass "
            "labels.argmax(axis=1), and for values train with task='regression'"
        )
    return labels.reshape(-1)


def check_not_ids(data: Data) -> None:
    """Refuse classes of one row each. A few such may be meant, if no row is held out."""
    labels = data.need("train").labels
    if len(labels) <= (5 if data.held_out else 20) or not (data.label or labels.dtype.kind == "U"):
        return
    if (count := len(np.unique(labels))) > 0.9 * len(labels):
        subject = "the labels" if data.label is None else f"the column {data.label!r}"
        values = ", or if they are values, pass task='regression'" * (labels.dtype.kind == "i")
        raise ValueError(
            f"{subject} must name classes, but {count} are unique among {len(labels)} rows, such "
            f"as {labels.flat[0].item()!r}, so a class has only one row to learn from: take labels "
            f"without the sample's number, with label= or --label{values}"
        )


def are_values(labels: np.ndarray) -> bool:
    """Whether labels can only be the targets of a regression."""
    if labels.dtype.kind == "i":
        rows = labels.reshape(len(labels), -1)
        return rows.shape[1] > 1 and not np.isin(rows, (0, 1)).all()
    return labels.dtype.kind != "U"
