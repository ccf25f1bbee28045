"""The data sets of tensorflow-datasets, read into memory through its NumPy data sources."""

import contextlib
import importlib.util
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmesh._support import checks
from jaxmesh._support.npz import MAX_BYTES
from jaxmesh._support.progress import progress_bar

from .dataset import Data, Split, as_split

PREFIX = "tfds:"

_TESTS = ("test", "validation")  # the first that has labels is taken
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # of red, green and blue, by ITU-R BT.601
_LIMIT = 4 * MAX_BYTES


def is_tfds(source: Any) -> bool:
    """Whether it is a name, or what `tfds.data_source` returns: one split, or several."""
    if isinstance(source, str):
        return source.startswith(PREFIX)
    several = isinstance(source, Mapping | list | tuple)
    parts = (source.values() if isinstance(source, Mapping) else source) if several else [source]
    return bool(parts) and all(hasattr(part, "dataset_info") for part in parts)


def from_tfds(source: Any, label: Any = None, role: str | None = None) -> Data:
    """A lone split is taken for `role`, or without one for what its name says."""
    opened = _open(source.removeprefix(PREFIX)) if isinstance(source, str) else source
    splits = _by_name(opened, role)
    info = next(iter(splits.values())).dataset_info
    name = source if isinstance(source, str) else f"{PREFIX}{info.name}"
    if not splits.keys() & {"train", *_TESTS}:
        raise ValueError(
            f"{name} has the splits {', '.join(splits)}. Say which is which, by passing "
            "tfds.data_source(name, split={'train': ..., 'test': ...})"
        )
    keys = _keys(name, info, label)

    def read(split: str) -> Split | None:
        examples = splits.get(split)
        return None if examples is None else _read(f"the {split} split of {name}", examples, *keys)

    train, test = read("train"), next(filter(None, map(read, _TESTS)), None)
    if not (train or test):
        raise ValueError(f"{name} has no labelled example")
    return Data(train, test, name, label=label)


def _open(name: str) -> Any:
    try:
        import tensorflow_datasets as tfds
    except ImportError as error:
        raise ImportError(
            f"{PREFIX}{name} needs jaxmesh's extra 'tfds' ({error}): pip install "
            "tensorflow-datasets importlib_resources"
        ) from None
    # ArrayRecord, the default, is for Linux only.
    options = {} if importlib.util.find_spec("array_record") else {"file_format": "parquet"}
    try:
        with contextlib.redirect_stdout(sys.stderr):  # it reports its progress there
            return tfds.data_source(name, builder_kwargs=options)
    except tfds.core.registered.DatasetNotFoundError as error:
        guess = "".join(line for line in str(error).splitlines() if "Did you mean" in line)
        raise ValueError(f"tensorflow-datasets has no data set {name!r}. {guess}".strip()) from None
    except Exception as error:  # its builders raise all kinds, and wrap one in another
        if "No module named 'tensorflow'" in str(error):
            raise ImportError(
                f"{PREFIX}{name} needs TensorFlow to be prepared: pip install tensorflow. After "
                "that it is read without"
            ) from None
        if isinstance(error, OSError | ImportError):
            raise
        remedy = ". It was prepared for TensorFlow alone: set TFDS_DATA_DIR to another folder"
        remedy *= "tfrecord" in str(error).lower() and "format" in str(error)
        raise ValueError(f"cannot open {PREFIX}{name}: {error}{remedy}") from error


def _by_name(source: Any, role: str | None) -> Mapping[str, Any]:
    if isinstance(source, Mapping):
        return source
    parts = source if isinstance(source, list | tuple) else [source]
    if len(parts) > 2:
        raise ValueError(f"a list of splits must be [train, test], got {len(parts)} of them")
    if len(parts) == 2:
        return dict(zip(("train", "test"), parts, strict=True))
    return {role or ("test" if str(parts[0].split).startswith(_TESTS) else "train"): parts[0]}


def _keys(name: str, info: Any, label: Any) -> tuple[str, str]:
    """The features that are the input and the label."""
    inputs, labels = (info.supervised_keys or ("image", "label"))[:2]
    labels, known = labels if label is None else label, list(info.features)
    if labels not in known:
        raise ValueError(
            f"{name} has no feature {labels!r}: pass label= or --label as one of {known}"
        )
    if inputs not in known and len(others := [key for key in known if key != labels]) == 1:
        [inputs] = others
    if inputs not in known:
        raise ValueError(f"{name} does not say which of {known} is its input: pass arrays")
    return inputs, labels


def _read(name: str, examples: Any, inputs_key: str, labels_key: str) -> Split | None:
    """The examples that have a label, if any do. A class of -1 stands for none."""
    classes = hasattr(examples.dataset_info.features[labels_key], "num_classes")
    inputs: list[np.ndarray] = []
    labels = []
    with progress_bar(True, iterable=examples, desc=name, unit=" examples") as bar:
        for example in bar:
            if classes and example[labels_key] == -1:
                continue
            inputs.append(_grey(checks.numeric(f"{inputs_key!r} in {name}", example[inputs_key])))
            labels.append(example[labels_key])
            if inputs[-1].shape != inputs[0].shape:
                raise ValueError(
                    f"{name} has inputs of shapes {inputs[0].shape} and {inputs[-1].shape}: bring "
                    "them to one size, and pass arrays"
                )
            if len(examples) * inputs[0].nbytes > _LIMIT:
                raise ValueError(
                    f"{name} would take over {_LIMIT:,} bytes of memory: pass a part, as in "
                    "tfds.data_source(name, split='train[:10%]')"
                )
    return as_split(name, (np.stack(inputs), np.array(labels))) if labels else None


def _grey(image: np.ndarray) -> np.ndarray:
    """An image as `(height, width)`, in its own type. Any channel of opacity is dropped."""
    if image.ndim != 3 or image.shape[-1] > 4:
        return image
    if image.shape[-1] < 3:
        return image[..., 0]
    grey = image[..., :3] @ _LUMA
    return grey.round().astype(image.dtype) if image.dtype.kind in "iu" else grey
