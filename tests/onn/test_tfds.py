"""tensorflow-datasets for real, on sets that are built here from the sample digits."""

import gzip
import importlib.util
import json
import sys
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
import tensorflow_datasets as tfds
from click.testing import CliRunner
from PIL import Image
from tensorflow_datasets.core import constants
from tensorflow_datasets.core.utils import gcs_utils

import onn
from onn import _cli

SAMPLE = onn.load_data("sample")
TRAIN, TEST = (onn.Split(*(x[::10] for x in split)) for split in (SAMPLE.train, SAMPLE.test))
TINT = np.array([1, 0.5, 0.25])


class LocalDigits(tfds.core.GeneratorBasedBuilder):
    """Plain tensors, which are prepared without TensorFlow."""

    VERSION = tfds.core.Version("1.0.0")
    splits: ClassVar = {"train": TRAIN, "test": TEST}
    feature = tfds.features.Tensor(shape=(28, 28, 1), dtype=np.uint8)

    def encode(self, image):
        return image[..., None]

    def _info(self):
        labels = {"label": 10, "odd": 2}
        features = {name: tfds.features.ClassLabel(num_classes=k) for name, k in labels.items()}
        return tfds.core.DatasetInfo(
            builder=self,
            features=tfds.features.FeaturesDict({"image": self.feature, **features}),
            supervised_keys=("image", "label"),
        )

    def _split_generators(self, _):
        return {name: self._generate_examples(split) for name, split in self.splits.items()}

    def _generate_examples(self, split):
        for index, (image, label) in enumerate(zip(*split, strict=True)):
            yield index, {"image": self.encode(image), "label": label, "odd": label % 2}


class LocalColours(LocalDigits):
    """PNG files, as the stock sets hold. Its test split has no labels."""

    splits: ClassVar = {"train": TRAIN, "validation": TEST, "test": (TEST[0], 0 * TEST[1] - 1)}
    feature = tfds.features.Image(shape=(28, 28, 3))

    def encode(self, image):
        return Image.fromarray((image[..., None] * TINT).astype(np.uint8))


class LocalSizes(LocalDigits):
    feature = tfds.features.Image(shape=(None, None, 1))

    def encode(self, image):
        return Image.fromarray(image[image.any(axis=1)])


class LocalStock(LocalDigits):
    """Like the stock sets, it has TensorFlow encode its images."""

    feature = tfds.features.Image(shape=(28, 28, 1))


class LocalPacked(LocalDigits):
    """Like the stock MNIST, it has TensorFlow unpack its download."""

    def _split_generators(self, downloads):
        Path("digits.gz").write_bytes(gzip.compress(b"digits"))
        downloads.extract(Path("digits.gz").resolve())
        return super()._split_generators(downloads)


@pytest.fixture(autouse=True)
def _offline(monkeypatch, tmp_path):
    monkeypatch.setattr(gcs_utils, "_is_gcs_disabled", True)
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path))
    monkeypatch.setattr(constants, "DATA_DIR", str(tmp_path))


def assert_holds(split, expected, brightness=1, atol=0):
    """In any order, since preparing shuffles."""
    distances = [abs(brightness * expected.images - x).max(axis=(1, 2)) for x in split.images * 1.0]
    nearest = np.argmin(distances, axis=1)
    assert np.min(distances, axis=1).max() <= atol
    assert sorted(nearest) == list(range(len(expected.labels)))
    np.testing.assert_array_equal(split.labels, expected.labels[nearest])


@pytest.mark.parametrize(
    ("name", "brightness", "atol"),
    [("local_digits", 1, 0), ("local_colours", TINT @ [0.299, 0.587, 0.114], 1.5)],
)
def test_a_network_learns_from_grey_and_from_colour(name, brightness, atol, capsys):
    data = onn.load_data(f"tfds:{name}")
    assert (data.source, capsys.readouterr().out) == (f"tfds:{name}", "")
    assert_holds(data.train, TRAIN, brightness, atol)
    assert_holds(data.test, TEST, brightness, atol)
    model = onn.train(onn.ONN(16), f"tfds:{name}", epochs=30, batch_size=32, progress=False).model
    assert onn.accuracy(model, data) > 0.7


def test_colour_images_are_refused_at_any_size_with_the_way_to_the_same_grey():
    data = onn.load_data("tfds:local_colours")
    model = onn.train(onn.ONN(9), (data.test[0], data.test[1] % 2), epochs=1, progress=False).model
    colours = np.stack([each["image"] for each in tfds.data_source("local_colours")["validation"]])
    for predict in (model.predict, lambda images: onn.predict(model, images)):
        with pytest.raises(ValueError, match=r"images @ np.array\(\[0.299, 0.587, 0.114\]\)"):
            predict(colours)
    np.testing.assert_allclose(colours @ np.array([0.299, 0.587, 0.114]), data.test[0], atol=0.51)


def test_whatever_a_data_source_returns():
    def sizes(split, **options):
        data = onn.load_data(tfds.data_source("local_digits", split=split), **options)
        assert data.source == "tfds:local_digits"
        return [each and len(each.labels) for each in (data.train, data.test)]

    assert sizes(None) == [400, 100]
    assert sizes("train[:10%]") == [40, None]
    assert sizes("test") == [None, 100]
    assert sizes(["train[:80%]", "train[80%:]"]) == [320, 80]
    assert sizes({"train": "test", "validation": "train[:7]"}) == [100, 7]
    with pytest.raises(ValueError, match=r"has the splits first. Say which"):
        sizes({"first": "train"})
    with pytest.raises(ValueError, match="held_out are for a table"):
        sizes("train", held_out=0.2)

    model, lone = onn.ONN(16), tfds.data_source("local_digits", split="train")
    assert onn.accuracy(model, lone) == onn.accuracy(model, TRAIN)


def test_the_commands_with_another_label(monkeypatch):
    def run(command):
        done = CliRunner().invoke(_cli.group, f"{command} --data tfds:local_digits --json")
        assert done.exit_code == 0, done.exception
        return json.loads(done.stdout)

    monkeypatch.setattr(_cli.common, "start_jax", lambda *_, **__: None)
    trained = run("train --n 16 --label odd --epochs 20 --batch-size 32 --out m.npz")
    tested = run("evaluate --model m.npz --methods uncorrected --draws 1")
    assert tested["ideal"] == pytest.approx(trained["test"])
    assert trained["test"] > 0.7


def test_without_array_record_as_on_a_mac(monkeypatch, tmp_path):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *more: name != "array_record" and find(name, *more),
    )
    assert_holds(onn.load_data("tfds:local_digits").test, TEST)
    assert list(tmp_path.rglob("*.parquet*"))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("local_digit", {}, "no data set 'local_digit'. Did you mean.*local_digits"),
        ("local_digits", {"label": "kind"}, "no feature 'kind': pass label=.*'odd'"),
        ("local_sizes", {}, "inputs of shapes .* bring them to one size"),
    ],
)
def test_refusals(name, options, message):
    with pytest.raises(ValueError, match=message):
        onn.load_data(f"tfds:{name}", **options)


def test_a_set_that_was_prepared_for_tensorflow_alone():
    LocalDigits(file_format="array_record").download_and_prepare()
    [info] = LocalDigits().data_path.glob("dataset_info.json")
    info.write_text(info.read_text().replace("array_record", "tfrecord"))
    with pytest.raises(ValueError, match="TFDS_DATA_DIR"):
        onn.load_data("tfds:local_digits")


@pytest.mark.skipif(importlib.util.find_spec("tensorflow"), reason="TensorFlow is installed")
def test_what_to_install_is_named(monkeypatch):
    for name in ("tfds:local_stock", "tfds:local_packed"):
        with pytest.raises(ImportError, match="to be prepared: pip install tensorflow"):
            onn.load_data(name)
    monkeypatch.setitem(sys.modules, "tensorflow_datasets", None)
    with pytest.raises(ImportError, match=r"extra 'tfds'.*pip install tensorflow-datasets"):
        onn.load_data("tfds:local_digits")
