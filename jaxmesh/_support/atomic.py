"""Writing files so that no work is lost: whole or not at all, and never over another run's."""

import contextlib
import itertools
import os
import shutil
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path

from .notices import warn

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Raise now the error that writing `path` would raise after a long run."""
    path = Path(path)
    if path.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a directory")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no directory {path.parent}")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"cannot write {path}: the directory {path.parent} is read-only")
    return path


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a scratch path to write to, which becomes `path` if the block ends without error."""
    with _scratch_for(path := Path(path), path) as scratch:
        yield scratch
        _make_ready(scratch, path).replace(path.resolve())


class Output:
    """A file that a long run will write, once or many times.

    The run replaces what was there when it began, and what it wrote itself. If another program has
    written the file meanwhile, that is left alone, and `path` moves to a free name beside it.
    """

    def __init__(self, path: PathLike, like: Path | None = None) -> None:
        """If the file is new, it takes the permissions of the file `like`, if that exists."""
        self._like = like
        self.asked = self.path = check_writable(path)
        self._known = {None, _version(self.path)}

    @contextlib.contextmanager
    def replacing(self) -> Iterator[Path]:
        """Give a scratch path to write to, as the function `replacing` does."""
        with _scratch_for(self.path, model := self._model()) as scratch:
            yield scratch
            if taken := _version(self.path) not in self._known:
                self.path = _reserve_beside(self.asked)
            self._known.add(_version(_make_ready(scratch, model)))
            scratch.replace(self.path.resolve())
        if taken:
            warn(f"another program wrote {self.asked} during this run, which goes to {self.path}")

    def _model(self) -> Path:
        return self.path if self._like is None or self.path.exists() else self._like


@contextlib.contextmanager
def locked(path: PathLike) -> Iterator[None]:
    """Refuse any other run on `path` while the block lasts.

    The lock is the operating system's, so it ends with the process, however that ends. It is held
    on a hidden file beside `path`, since `path` itself is replaced at each write.
    """
    import filelock  # it is slow to import

    real = check_writable(path).resolve()
    marker = real.with_name(f".jaxmesh-{zlib.crc32(os.fsencode(real.name)):08x}.lock")
    lock = filelock.FileLock(marker, mode=0o666, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise BlockingIOError(
            f"{path} is in use by another run: wait until that has ended, or name another file"
        ) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows cannot delete a file that is open
            marker.unlink()
        lock.release()


@contextlib.contextmanager
def _scratch_for(path: Path, model: Path) -> Iterator[Path]:
    """Create an empty file beside `path`. It is private if `model` exists, since that may be."""
    real = check_writable(path).resolve()
    if real.exists() and not real.is_file():
        raise OSError(f"cannot write {real}: it is not a regular file")
    scratch = real.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    scratch.touch(0o600 if model.exists() else 0o666)
    try:
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)


def _make_ready(scratch: Path, path: Path) -> Path:
    """Flush `scratch` to the disk, and give it the owner and the permissions that `path` has."""
    with scratch.open("rb+") as file:
        os.fsync(file.fileno())
    if path.exists():
        old, new = path.stat(), scratch.stat()
        for owner in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(OSError, AttributeError):  # not everyone may, nor can Windows
                os.chown(scratch, *owner)
        with contextlib.suppress(OSError):  # some file systems have no permissions
            shutil.copystat(path, scratch)  # unlike `copymode`, with any access control list
            os.utime(scratch, ns=(new.st_atime_ns, new.st_mtime_ns))
            if scratch.stat().st_gid != old.st_gid:  # another group must not gain its rights
                scratch.chmod(old.st_mode & 0o707)
    return scratch


def _version(path: Path) -> tuple[int, int] | None:
    """Return a file's size and time of change, or `None` if there is no file."""
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None


def _reserve_beside(path: Path) -> Path:
    """Create the first of `name-1.npz`, `name-2.npz` and so on that does not exist."""
    for number in itertools.count(1):
        with contextlib.suppress(FileExistsError):
            (other := path.with_stem(f"{path.stem}-{number}")).touch(exist_ok=False)
            break
    return other
