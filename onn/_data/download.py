"""Fetching MNIST's four files into a folder.

A file is known by the SHA-256 of what it unpacks to. So it does not matter how a mirror packed it,
or what the server says that it did.
"""

import contextlib
import gzip
import hashlib
import io
import math
import os
import queue
import threading
import time
import urllib.request
import zlib
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmesh._support.atomic import check_writable, replacing
from jaxmesh._support.notices import say
from jaxmesh._support.progress import progress_bar

from .files import read_idx


class File(NamedTuple):
    """An IDX file: its name, the shape of its array, and the SHA-256 of its unpacked bytes."""

    name: str
    shape: tuple[int, ...]
    sha256: str

    def holds(self, array: np.ndarray) -> bool:
        if array.shape != self.shape:
            return False
        header = bytes([0, 0, 8, array.ndim]) + np.array(array.shape, ">u4").tobytes()
        checksum = hashlib.sha256(header)
        checksum.update(np.ascontiguousarray(array, np.uint8).data)
        return checksum.hexdigest() == self.sha256


FILES = (
    File(
        "train-images-idx3-ubyte.gz",
        (60_000, 28, 28),
        "ba891046e6505d7aadcbbe25680a0738ad16aec93bde7f9b65e87a2fc25776db",
    ),
    File(
        "train-labels-idx1-ubyte.gz",
        (60_000,),
        "65a50cbbf4e906d70832878ad85ccda5333a97f0f4c3dd2ef09a8a9eef7101c5",
    ),
    File(
        "t10k-images-idx3-ubyte.gz",
        (10_000, 28, 28),
        "0fa7898d509279e482958e8ce81c8e77db3f2f8254e26661ceb7762c4d494ce7",
    ),
    File(
        "t10k-labels-idx1-ubyte.gz",
        (10_000,),
        "ff7bcfd416de33731a308c3f266cc351222c34898ecbeaf847f06e48f7ec33f2",
    ),
)
MIRROR = "ONN_MNIST_MIRROR"
_HOME = "https://storage.googleapis.com/cvdf-datasets/mnist"
_STRIDE, _PATIENCE = 32 * 1024, 10.0  # a download must gain so many bytes in so many seconds
_PAUSES = (1.0, 2.0, 4.0)  # seconds before each further try
_BLOCK = 4096
_WRAPPING = 2**16  # more than an IDX header and two layers of gzip add to the largest file
_GZIP = b"\x1f\x8b"
_ALTERNATIVES = (
    "pass the path of a folder of IDX files or of mnist.npz, or 'sample' for 5,000 digits"
)
_REMEDY = f"try again, set {MIRROR} to another address or folder, or {_ALTERNATIVES}"


def fill(folder: Path) -> None:
    """Fetch the files that are missing or damaged, and write them once all are verified.

    Processes need no lock to do this at once, as each replaces a file whole, with the same data.
    """
    wanted = [file for file in FILES if not _is_sound(folder / file.name, file)]
    if not wanted:
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
        check_writable(folder / wanted[0].name)
    except OSError as error:
        raise OSError(
            f"cannot keep MNIST in {folder} ({error}): set XDG_CACHE_HOME to another folder"
        ) from None
    source = _source()
    contents = [_fetch_again(f"{source}/{file.name}", file) for file in wanted]
    for file, content in zip(wanted, contents, strict=True):
        path = folder / file.name
        if path.is_symlink():  # what it points to is not ours to replace
            path.unlink(missing_ok=True)
        with replacing(path) as scratch:
            scratch.write_bytes(content)


def _is_sound(path: Path, file: File) -> bool:
    """Whether `path` can stay. One that holds other data must be neither lost nor mixed in."""
    try:
        array = read_idx(path, len(file.shape))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return False
    if not file.holds(array):
        raise ValueError(f"{path} holds data other than MNIST")
    return True


def _source() -> str:
    """The address of the folder that has the files."""
    source = os.environ.get(MIRROR, "").strip() or _HOME
    scheme, separator, _ = source.lower().partition("://")
    if not separator:
        source = Path(source).expanduser().resolve().as_uri()
    elif scheme not in ("http", "https", "ftp", "file"):
        raise OSError(f"{MIRROR} must be a folder or an http, https, ftp or file URL, got {source}")
    return source.rstrip("/")


def _fetch_again(url: str, file: File) -> bytes:
    """`_fetch`, with a few more tries after a fault that may pass."""
    for pause in _PAUSES if url.lower().startswith(("http", "ftp")) else ():
        try:
            return _fetch(url, file)
        except _FinalError:
            raise
        except OSError as error:
            say(f"{str(error).removesuffix(f': {_REMEDY}')}: trying again in {pause:g} s")
            time.sleep(pause)
    return _fetch(url, file)


class _FinalError(ConnectionError):
    """The server has answered, and would give the same answer again."""


def _fetch(url: str, file: File) -> bytes:
    """The file, verified, and gzipped once."""
    limit, body = math.prod(file.shape) + _WRAPPING, bytearray()
    with (
        progress_bar(True, desc=file.name, unit="B", unit_scale=True) as bar,
        contextlib.closing(_watched(url)) as blocks,
    ):
        for block in blocks:
            body += block
            bar.update(len(block))
            if len(body) > limit:
                raise _FinalError(f"{url} is larger than MNIST's file of that name: {_REMEDY}")

    # A server may have unpacked the file, or packed it a second time.
    packed, content = b"", bytes(body)
    with contextlib.suppress(EOFError, gzip.BadGzipFile, zlib.error):  # the checksum then fails
        for _ in range(2):
            if content.startswith(_GZIP):
                packed, content = content, gzip.GzipFile(fileobj=io.BytesIO(content)).read(limit)
    if hashlib.sha256(content).hexdigest() != file.sha256:
        raise OSError(f"{url} failed its checksum, so it is damaged or is not MNIST: {_REMEDY}")
    return packed or gzip.compress(content, compresslevel=1)


def _watched(url: str) -> Generator[bytes, None, None]:
    """The blocks at `url`, for as long as they keep coming.

    A socket's time-out covers neither the look-up of a host nor a reply that drips. So a thread
    does the reading, and is left behind on a stall or on Ctrl-C. It writes no file.
    """
    arrivals: queue.SimpleQueue[bytes | Exception | None] = queue.SimpleQueue()
    abandoned = threading.Event()

    def read() -> None:
        try:
            for block in _blocks(url):
                if abandoned.is_set():
                    break
                arrivals.put(block)
            arrivals.put(None)
        except Exception as error:
            arrivals.put(error)

    gained, deadline = 0, time.monotonic() + _PATIENCE
    try:
        threading.Thread(target=read, daemon=True).start()
        while (item := arrivals.get(timeout=max(0, deadline - time.monotonic()))) is not None:
            if isinstance(item, ImportError):
                raise item
            if isinstance(item, Exception):
                status = getattr(getattr(item, "response", None), "status_code", 500)
                kind = ConnectionError if status >= 500 or status in (408, 429) else _FinalError
                raise kind(f"cannot download MNIST from {url} ({item}): {_REMEDY}")
            yield item
            if (gained := gained + len(item)) >= _STRIDE:
                gained, deadline = 0, time.monotonic() + _PATIENCE
    except queue.Empty:
        stall = f"stalled, with under {_STRIDE // 1024} KiB in {_PATIENCE:g} s"
        raise ConnectionError(f"cannot download MNIST from {url} ({stall}): {_REMEDY}") from None
    finally:
        abandoned.set()


def _blocks(url: str) -> Iterator[bytes]:
    """The bytes at `url` as they were sent, whatever `Content-Encoding` claims."""
    timeout = 60  # this only ends a thread that was left behind
    if not url.lower().startswith("http"):
        with urllib.request.urlopen(url, timeout=timeout) as stream:
            yield from iter(lambda: stream.read(_BLOCK), b"")
        return
    try:
        import requests
    except ImportError:
        raise ImportError(
            f"downloading MNIST needs jaxmesh's extra 'mnist': install it, or {_ALTERNATIVES}"
        ) from None

    def skip_redirect_body(response: requests.Response, **_: Any) -> None:
        if response.is_redirect:  # requests would read it all, however long
            response.close()

    headers, hooks = {"Accept-Encoding": "identity"}, {"response": skip_redirect_body}
    with requests.get(url, headers=headers, hooks=hooks, stream=True, timeout=timeout) as response:
        response.raise_for_status()
        yield from response.raw.stream(_BLOCK, decode_content=False)
