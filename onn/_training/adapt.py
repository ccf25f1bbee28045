"""Fitting a network to the user's data before the first step: its classes, units and scaling."""

import dataclasses

import numpy as np
from flax import nnx

from jaxmesh._support import checks
from jaxmesh._support.digest import digest
from jaxmesh._support.notices import warn

from .._data.dataset import Data, Split, evenly, in_order, noun, stratified
from .._network.model import ONN
from .._network.probe import modules
from .._network.readout import BalancedReadout, PowerReadout
from .._network.task import Task, are_values, check_not_ids, checksums, one_class_each
from .._network.vector import fit_features
from .score import check_fits, output_shape

_VALUES = "If the labels are values, pass task='regression'"
_WIDENING = 2.0  # of a regression's features. With 1, a straight line loses 4% of its R^2
_ROWS_TO_KNOW = 32  # by which a test set is found to overlap the training split


def adapt(
    model: nnx.Module, data: Data, kind: str | None, validation: float, may_widen: bool
) -> tuple[Task, Split, Split]:
    """Change `model` in place. Returns its task, and the splits to learn from and validate on."""
    before, (inputs, labels) = Task.of(model), data.need("train")
    if kind is None:
        regression = before.regression or are_values(labels) or _reads_values(model)
    else:
        checks.one_of("task", kind, ("classification", "regression"))
        regression = kind == "regression"
    if not (regression or before.names):
        check_not_ids(data)
    inputs = in_order(inputs, data.columns, before.columns)
    ports = output_shape(model, inputs).size // 2
    task = Task(
        regression=regression,
        names=None if regression else before.names or _names(model, ports, labels),
        shape=inputs.shape[1:],
        columns=before.columns or data.columns,
        label=data.label,
        held_out=data.held_out,
    )
    if data.held_out is not None:
        some = inputs[:: max(1, len(inputs) // _ROWS_TO_KNOW)]
        task = dataclasses.replace(task, table=digest(data.train), seen=checksums(some))
    split = task.encode(Split(inputs, labels))
    if isinstance(model, ONN):
        _choose_readout(model, task, split.labels)
    check_fits(model, task, split)
    if not regression:
        numbers = task.names is None or not isinstance(task.names[0], str)
        given = data._label_type if numbers != (data._label_type == "bytes") else None
        ports_used = _ports(model, before, split) if task.names is None else None
        task = dataclasses.replace(task, ports=ports_used, floats=given)

    learning, held_out = (evenly if regression else stratified)(split, validation)
    if len(learning.labels) == 0:
        raise ValueError(f"validation = {validation} leaves no {noun(split)} to train on")
    fit_features(model, learning.images, _WIDENING if regression and may_widen else 1.0)
    for readout in modules(model, BalancedReadout) if regression else ():
        readout._fit_once(learning.labels)
    # A classifier of images that is the user's own keeps its structure as a pytree.
    plain = inputs.ndim == 3 and dataclasses.replace(task, shape=None) == Task()
    if isinstance(model, ONN) or not plain:
        task.attach(model)
    return task, learning, held_out


def _reads_values(model: nnx.Module) -> bool:
    return bool(modules(model, BalancedReadout)) and not modules(model, PowerReadout)


def _open_readout(model: ONN) -> PowerReadout | None:
    """The read-out, if its classes are still ours to choose."""
    readout = model.readout
    if type(readout) is PowerReadout and "classes" in model._defaults:
        return readout if readout.classes == min(10, model.n) else None
    return None


def _names(model: nnx.Module, ports: int, labels: np.ndarray) -> tuple | None:
    """The classes in order, unless each label is to be the index of its own port."""
    names = np.unique(one_class_each(labels))
    if len(names) > max(10, len(labels) / 4) and labels.dtype.kind == "i":
        warn(f"the {len(labels)} labels are taken for {len(names)} classes. {_VALUES}")
    if isinstance(model, ONN) and hasattr(model, "vector") and _open_readout(model):
        ports = 0  # it will get one for each class, and none to spare
    if labels.dtype.kind == "i" and names[0] >= 0 and names[-1] < max(ports, len(names)):
        return None
    if len(names) < 2:
        raise ValueError(
            f"the labels must have two classes or more, and all are {names[0].item()!r}"
        )
    return tuple(names.tolist())


def _ports(model: nnx.Module, before: Task, split: Split) -> tuple[int, ...] | None:
    """The outputs that have had a class in this training or an earlier one, unless all have."""
    trained = before != Task() or (isinstance(model, ONN) and bool(model.provenance))
    if trained and before.ports is None:
        return None
    ports = sorted({*(before.ports or ()), *np.unique(split.labels).tolist()})
    return tuple(ports) if len(ports) < output_shape(model, split.images).shape[-1] else None


def _choose_readout(model: ONN, task: Task, labels: np.ndarray) -> None:
    if task.regression and isinstance(model.readout, PowerReadout):
        if "classes" not in model._defaults:
            raise ValueError(
                "the labels are values, and this model reads out classes: for regression start "
                "from a new ONN with no classes given, or pass task='classification'"
            )
        if np.iscomplexobj(labels) or labels.ndim > 2:
            raise ValueError(
                f"an ONN gives real values of shape (b,) or (b, k), and the labels are "
                f"{labels.dtype} of shape {labels.shape}: make a column of each part"
            )
        model.readout = BalancedReadout(*labels.shape[1:])
    elif not task.regression and (readout := _open_readout(model)):
        classes = max(2, int(labels.max()) + 1)
        if classes > model.n:
            remedy = f". {_VALUES}" if not isinstance((task.names or [0])[0], str) else ""
            raise ValueError(
                f"{classes} classes need n of at least {classes}, got {model.n}{remedy}"
            )
        if classes > readout.classes or task.names or hasattr(model, "vector"):
            readout.classes = classes
