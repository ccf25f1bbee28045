"""`load_data("mnist")` with a tiny stand-in for MNIST, from a server on this machine."""

import contextlib
import gzip
import hashlib
import http.server
import os
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from reference import shared_data
from test_data import ARRAYS, check, idx

import onn
from onn._data import download

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

OFFICIAL = download.FILES
PLAIN = {f"{name}.gz": idx(array) for name, array in ARRAYS.items()}
PACKED = {name: gzip.compress(content) for name, content in PLAIN.items()}
NAMES = TRAIN_IMAGES, TRAIN_LABELS, TEST_IMAGES, TEST_LABELS = list(PACKED)
OTHER_LABELS = idx(9 - ARRAYS["train-labels-idx1-ubyte"])
CACHE = Path("cache/jaxmesh/mnist")
OK = b"HTTP/1.0 200 OK\r\n"


def reply(body, *headers):
    return [OK, *(f"{header}\r\n".encode() for header in headers), b"\r\n", body]


class Mirror(http.server.ThreadingHTTPServer):
    """It sends the pieces that `answer(name)` gives, headers and all, and then hangs up."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.answer = lambda name: reply(PACKED[name], f"Content-Length: {len(PACKED[name])}")
        self.asked, self.closing = [], threading.Event()

    def stall(self, start):
        yield start
        self.closing.wait()

    def endless(self, start, piece, pause=0):
        yield start
        while not self.closing.wait(pause):
            yield piece


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path[1:])
        with contextlib.suppress(OSError):
            for piece in self.server.answer(self.path[1:]):
                self.wfile.write(piece)


@pytest.fixture(autouse=True)
def mirror(monkeypatch, tmp_path):
    """Every test has it, so that none can reach the real address."""
    files = [
        download.File(name, array.shape, hashlib.sha256(PLAIN[name]).hexdigest())
        for name, array in zip(NAMES, ARRAYS.values(), strict=True)
    ]
    monkeypatch.setattr(download, "FILES", files)
    monkeypatch.setattr(download, "_PAUSES", (0, 0, 0))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Mirror() as server:
        monkeypatch.setenv(download.MIRROR, f"http://127.0.0.1:{server.server_port}/")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


def put(files, folder=CACHE):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def cached():
    files = (path for path in CACHE.rglob("*") if path.is_file())
    return {path.relative_to(CACHE).as_posix(): path.read_bytes() for path in files}


def test_it_downloads_once_with_progress_on_standard_error(mirror, capsys):
    for _ in range(2):
        check(data := onn.load_data("mnist"))
    assert (data.source, mirror.asked, cached()) == ("mnist", NAMES, PACKED)
    printed = capsys.readouterr()
    assert TRAIN_IMAGES in printed.err
    assert not printed.out


def test_the_checksums_are_those_of_mnist(mirror, monkeypatch):
    monkeypatch.setattr(download, "FILES", OFFICIAL)
    monkeypatch.setenv(download.MIRROR, str(shared_data("mnist")))
    for _ in range(2):
        assert onn.load_data("mnist").test.labels[:5].tolist() == [7, 2, 1, 0, 4]


@pytest.mark.parametrize("headers", [[], ["Content-Encoding: gzip"]], ids=["bare", "labelled"])
@pytest.mark.parametrize("layers", range(3))
def test_however_the_server_packs_it(mirror, layers, headers):
    def answer(name):
        return reply([PLAIN[name], PACKED[name], gzip.compress(PACKED[name])][layers], *headers)

    mirror.answer = answer
    check(onn.load_data("mnist"))
    assert {name: gzip.decompress(content) for name, content in cached().items()} == PLAIN


@pytest.mark.parametrize(
    "spell", [Path.as_uri, str, "{0.name}/".format, "~/{0.name}".format], ids=range(4)
)
def test_a_folder_as_mirror_needs_no_extra(spell, monkeypatch, tmp_path):
    put(PACKED, folder := tmp_path / "my #1 copy")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv(download.MIRROR, spell(folder))
    monkeypatch.setitem(sys.modules, "requests", None)
    check(onn.load_data("mnist"))
    assert sorted(path.name for path in folder.iterdir()) == sorted(cached())


def test_a_server_needs_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "requests", None)
    with pytest.raises(ImportError, match="extra 'mnist'"):
        onn.load_data("mnist")


@pytest.mark.skipif(not shutil.which("openssl"), reason="it makes the certificate")
def test_a_private_authority_is_trusted_once_it_is_named(mirror, monkeypatch):
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem"
        " -out cert.pem -subj /CN=mirror -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(command.split(), check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("cert.pem", "key.pem")
    mirror.get_request = lambda: (context.wrap_socket(mirror.socket.accept()[0], True), None)
    monkeypatch.setenv(download.MIRROR, f"https://127.0.0.1:{mirror.server_port}")
    with pytest.raises(ConnectionError, match="CERTIFICATE_VERIFY_FAILED"):
        onn.load_data("mnist")
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", "cert.pem")
    check(onn.load_data("mnist"))


def test_a_redirect_is_followed_without_waiting_for_its_body(mirror):
    def answer(name):
        if name.startswith("moved/"):
            return reply(PACKED[name.removeprefix("moved/")])
        return mirror.stall(f"HTTP/1.0 302 Found\r\nLocation: /moved/{name}\r\n\r\n".encode())

    mirror.answer = answer
    check(onn.load_data("mnist"))


CHUNKED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
STALLS = {
    "before the headers": lambda mirror: mirror.stall(b""),
    "in the body": lambda mirror: mirror.stall(OK + b"\r\n" + bytes(40_000)),
    "dripping headers": lambda mirror: mirror.endless(OK, b"x", 0.01),
    "dripping body": lambda mirror: mirror.endless(OK + b"\r\n", b"x", 0.01),
    "dripping chunks": lambda mirror: mirror.endless(CHUNKED, b"1\r\nx\r\n", 0.01),
}


@pytest.mark.parametrize("stall", STALLS)
def test_a_stall_is_given_up(stall, mirror, monkeypatch):
    monkeypatch.setattr(download, "_PATIENCE", 0.2)
    mirror.answer = lambda name: STALLS[stall](mirror)
    with pytest.raises(ConnectionError, match=r"cannot download MNIST.*stalled.*path.*'sample'"):
        onn.load_data("mnist")


def test_a_stalled_look_up_is_given_up(mirror, monkeypatch):
    monkeypatch.setattr(download, "_PATIENCE", 0.2)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: mirror.closing.wait() and [])
    with pytest.raises(ConnectionError, match="stalled"):
        onn.load_data("mnist")


def test_a_slow_download_goes_on_while_it_gains(monkeypatch):
    """On a false clock, each stride comes just in time, and the whole takes far longer."""
    now, turn = [0.0], threading.Semaphore(0)

    def blocks(url):
        for _ in range(3):
            yield bytes(download._STRIDE)
            turn.acquire()

    monkeypatch.setattr(download, "_blocks", blocks)
    monkeypatch.setattr(download, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    for _ in download._watched("anywhere"):
        now[0] += 0.9 * download._PATIENCE
        threading.Timer(0.02, turn.release).start()
    assert now[0] > 2 * download._PATIENCE


LAST = PACKED[TEST_LABELS]
FAULTS = {
    "absent": ([b"HTTP/1.0 404 Not Found\r\n\r\n"], "404"),
    "no reply": ([], "cannot download"),
    "cut short": (reply(LAST[:-9], f"Content-Length: {len(LAST)}"), "IncompleteRead"),
    "cut short, of no stated length": (reply(LAST[:-9]), "checksum"),
    "empty": (reply(b""), "checksum"),
    "a web page": (reply(b"<html>Please log in</html>"), "checksum"),
    "other data": (reply(gzip.compress(PLAIN[TEST_LABELS][:-1] + b"\xff")), "checksum"),
    "more data": (reply(LAST + gzip.compress(bytes(10**6))), "checksum"),
    "trailing junk": (reply(LAST + b"junk"), "checksum"),
    "endless": (None, "larger than"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_reply_leaves_nothing_behind(fault, mirror):
    pieces, message = FAULTS[fault]
    pieces = mirror.endless(OK + b"\r\n", bytes(4096)) if pieces is None else pieces
    mirror.answer = lambda name: pieces if name == TEST_LABELS else reply(PACKED[name])
    with pytest.raises(OSError, match=rf"{message}.*ONN_MNIST_MIRROR.*'sample'") as caught:
        onn.load_data("mnist")
    assert TEST_LABELS in str(caught.value)
    assert not cached()
    assert mirror.asked.count(TEST_LABELS) == (1 if fault in ("absent", "endless") else 4)


def test_a_fault_that_passes_is_tried_again(mirror, monkeypatch, capsys):
    faults = [FAULTS["cut short"][0], [b"HTTP/1.0 503 Busy\r\n\r\n"], FAULTS["a web page"][0]]
    mirror.answer = lambda name: (
        faults.pop() if faults and name == TEST_LABELS else reply(PACKED[name])
    )
    check(onn.load_data("mnist"))
    assert mirror.asked == NAMES + [TEST_LABELS] * 3
    assert capsys.readouterr().err.count("trying again") == 3


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("http://127.0.0.1:{}", r"cannot download MNIST.*refused.*path.*'sample'"),
        ("nowhere", rf"No such file.*nowhere/{TRAIN_IMAGES}"),
        ("htp://127.0.0.1:{}", "ONN_MNIST_MIRROR must be a folder or"),
    ],
    ids=["refused", "no folder", "misspelt"],
)
def test_a_mirror_that_is_not_there(address, message, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv(download.MIRROR, address.format(deaf.getsockname()[1]))
        with pytest.raises(OSError, match=message):
            onn.load_data("mnist")


@pytest.mark.skipif(os.name != "posix", reason="it sends SIGINT")
def test_ctrl_c_ends_the_process(mirror):
    def answer(name):
        child.send_signal(signal.SIGINT)
        return mirror.stall(OK + b"\r\n")

    mirror.answer = answer
    script = (
        "import signal, onn, onn._data.download as download; download._PATIENCE = 3600;"
        "signal.signal(signal.SIGINT, signal.default_int_handler); onn.load_data('mnist')"
    )
    child = subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL)
    try:
        assert child.wait(300) == -signal.SIGINT
    finally:
        child.kill()
    assert not cached()


def test_two_downloads_at_once(mirror):
    in_step = threading.Barrier(2, timeout=60)

    def answer(name):
        in_step.wait()
        return reply(PACKED[name])

    mirror.answer = answer
    with ThreadPoolExecutor() as pool:
        for data in pool.map(onn.load_data, ["mnist"] * 2):
            check(data)
    assert cached() == PACKED


@pytest.mark.parametrize(
    "faults",
    [
        dict.fromkeys(NAMES),
        {TRAIN_LABELS: None},
        {TEST_IMAGES: None, TEST_LABELS: None},
        {TRAIN_IMAGES: PACKED[TRAIN_IMAGES][:-20]},
        {TEST_IMAGES: PACKED[TEST_IMAGES][:99] + b"flip" + PACKED[TEST_IMAGES][103:]},
        {TRAIN_LABELS: b"", TEST_LABELS: b"<html>"},
    ],
    ids=["emptied", "one gone", "a split gone", "truncated", "corrupted", "not IDX"],
)
def test_only_the_gaps_in_a_cache_are_fetched(faults, mirror):
    CACHE.mkdir(parents=True)
    put({name: content for name, content in (PACKED | faults).items() if content is not None})
    check(onn.load_data("mnist"))
    assert (mirror.asked, cached()) == (list(faults), PACKED)


@pytest.mark.parametrize(
    "files",
    [
        PACKED,
        {name: gzip.compress(content, 1, mtime=0) for name, content in PLAIN.items()},
        {f"MNIST/raw/{name.removesuffix('.gz')}": content for name, content in PLAIN.items()},
    ],
    ids=["as downloaded", "packed anew", "as torchvision has it"],
)
def test_a_full_cache_needs_no_network(files, mirror):
    put(files)
    check(onn.load_data("mnist"))
    assert (mirror.asked, cached()) == ([], files)


def test_one_split_serves_while_the_other_cannot_be_had(mirror):
    put({name: PACKED[name] for name in (TEST_IMAGES, TEST_LABELS)})
    mirror.answer = lambda name: []
    with pytest.warns(UserWarning, match="only one of MNIST's splits, and cannot download"):
        data = onn.load_data("mnist")
    assert (data.train, len(data.test.labels)) == (None, 4)


@pytest.mark.parametrize("names", [NAMES, NAMES[:2]], ids=["both splits", "one split"])
def test_other_data_in_the_cache_is_refused_and_left_alone(names, mirror):
    put(files := {name: PACKED[name] for name in names} | {TRAIN_LABELS: OTHER_LABELS})
    with pytest.raises(ValueError, match="differs from MNIST"):
        onn.load_data("mnist")
    assert (mirror.asked, cached()) == ([], files)


@pytest.mark.parametrize(
    ("name", "content"),
    [(TRAIN_LABELS, OTHER_LABELS), ("train-labels", OTHER_LABELS), ("train-labels", b"")],
    ids=["other data", "other data by another name", "damaged, by another name"],
)
def test_a_users_file_in_the_way_is_named_and_kept(name, content):
    put({name: content})
    with pytest.raises(ValueError, match=rf"cannot repair.*{name}\b.*Move"):
        onn.load_data("mnist")
    assert cached()[name] == content


def test_a_repair_does_not_write_through_a_link():
    put({"mine": b"damaged"}, Path())
    CACHE.mkdir(parents=True)
    (CACHE / TEST_LABELS).symlink_to(Path("mine").resolve())
    check(onn.load_data("mnist"))
    assert Path("mine").read_bytes() == b"damaged"


def test_a_cache_that_cannot_be_written_is_found_before_the_download(mirror):
    put({CACHE.name: b"a file"}, CACHE.parent)
    with pytest.raises(OSError, match=r"cannot keep MNIST.*XDG_CACHE_HOME"):
        onn.load_data("mnist")
    assert not mirror.asked
