"""MNIST through tensorflow-datasets, which fetches the four files and checks their SHA-256.

It cannot unpack them without TensorFlow, so they are kept as they came, and read like any folder.
"""

import contextlib
import os
import sys
import tempfile
import threading
import urllib.request
from pathlib import Path
from typing import Any

from jaxmesh._support.cache import cache_directory

MIRROR = "ONN_MNIST_MIRROR"
_PATIENCE = 6.0  # seconds
_ALTERNATIVES = (
    "pass the path of a folder of IDX files or of mnist.npz, or 'sample' for 5,000 digits"
)


def mnist_folder() -> Path:
    """The cached files, fetched first if need be. The folder appears only once it is whole."""
    folder = cache_directory() / "mnist"
    if not folder.exists():
        _download(_sources(), folder)
    return folder


def _sources() -> dict[str, Any]:
    """The size and checksum of each file, by its address."""
    try:
        from tensorflow_datasets.image_classification.mnist import MNIST
    except ImportError:
        raise ImportError(
            f"downloading MNIST needs jaxmesh's extra 'mnist': install it, or {_ALTERNATIVES}"
        ) from None
    base = os.environ.get(MIRROR, MNIST.URL).rstrip("/")
    return {f"{base}/{info.filename}": info for info in MNIST.url_infos.values()}


def _download(sources: dict[str, Any], folder: Path) -> None:
    from tensorflow_datasets.core.download import download_manager

    _check_reachable(next(iter(sources)))
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, ignore_cleanup_errors=True) as scratch:
        manager = download_manager.DownloadManager(
            download_dir=scratch, url_infos=sources, force_checksums_validation=True
        )
        whole = Path(scratch, "whole")
        whole.mkdir()
        for url, info in sources.items():
            try:
                with contextlib.redirect_stdout(sys.stderr):
                    Path(manager.download(url)).replace(whole / info.filename)
            except download_manager.NonMatchingChecksumError:
                raise OSError(f"{url} failed its checksum: try again, or {_ALTERNATIVES}") from None
            except Exception as error:
                raise ConnectionError(f"cannot fetch {url} ({error}): {_ALTERNATIVES}") from error
        if not folder.exists():  # another process may have finished first
            whole.replace(folder)


def _check_reachable(url: str) -> None:
    """Fail quickly when offline, where tensorflow-datasets would retry for minutes.

    The request runs in a thread because its timeout does not cover looking up the host.
    """
    problem: list[object] = [f"no answer in {_PATIENCE:g} s"]

    def ask() -> None:
        try:
            urllib.request.urlopen(url, timeout=_PATIENCE).close()
            problem.clear()
        except Exception as error:
            problem[:] = [error]

    thread = threading.Thread(target=ask, daemon=True)
    thread.start()
    thread.join(_PATIENCE)
    for reason in problem:
        raise ConnectionError(f"cannot download MNIST from {url} ({reason}): {_ALTERNATIVES}")
