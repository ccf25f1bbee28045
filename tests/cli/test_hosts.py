"""Jobs of two processes. They open ports, so each gets a network namespace with only loopback."""

import contextlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import types
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest
from jax._src import distributed
from jax._src.clusters.mpi4py_cluster import Mpi4pyCluster

import jaxmesh as jm
from jaxmesh._cli import hosts

ISOLATED = ["unshare", "--map-root-user", "--net", "--uts", "sh", "-c"]
PREPARE = "ip link set lo up && hostname localhost"
PROGRAM = shlex.quote(str(Path(sys.executable).parent / "jaxmesh"))
SWEEP = f"{PROGRAM} sweep --n 4 --splitter 0.05,0.1 --methods uncorrected --out run.nc"


def job(first, second, meanwhile=":"):
    """The exit status, standard output and standard error of each. They have 1 and 3 devices."""
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, PREPARE]).returncode:
        pytest.skip("no network namespace can be made here")
    script = [PREPARE]
    for i, command in enumerate((first, second)):
        start = f"JAX_NUM_CPU_DEVICES={1 + 2 * i} timeout 150 {command}"
        script.append(f"{start} > out{i} 2> err{i} & p{i}=$!")
    script += [meanwhile, "wait $p0; echo $?; wait $p1; echo $?"]
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    done = subprocess.run([*ISOLATED, "\n".join(script)], capture_output=True, env=environment)
    return [
        (int(status), Path(f"out{i}").read_text(), Path(f"err{i}").read_text())
        for i, status in enumerate(done.stdout.split())
    ]


def both(flags):
    return [f"{SWEEP} {flags} --join 127.0.0.1:7001 2 {index}" for index in (0, 1)]


def expected(draws):
    return jm.sweep(4, splitter=[0.05, 0.1], methods="uncorrected", draws=draws, progress=False)


@pytest.mark.long
def test_unequal_processes_save_on_sigterm_and_then_resume():
    stop = "while [ ! -e run.nc ] && kill -0 $p0; do sleep 0.05; done; kill $p1"
    first, second = job(*both("--draws 20001 --memory 1"), stop)
    assert (first[0], second[0]) == (2, 143)
    assert "process 1 stopped" in first[2]
    assert 0 < jm.load("run.nc").done.mean() < 1

    first, second = job(*both("--draws 20001 --json"))
    assert (first[0], second[:2]) == (0, (0, ""))
    assert json.loads(first[1])["results"][0]["draws"] == 20001
    assert "no other host can reach" in first[2]
    np.testing.assert_allclose(jm.load("run.nc").error, expected(20001).error, rtol=1e-10)


def test_what_one_process_refuses_stops_both():
    for status, _, said in job(*both("--plot nowhere/run.png")):
        assert status == 2
        assert "no directory nowhere" in said.splitlines()[-1]


SCRIPT = """
import sys, time, jax, jaxmesh as jm
index = int(sys.argv[1])
jax.distributed.initialize("127.0.0.1:7001", 2, index, coordinator_bind_address="127.0.0.1:7001")
jax.devices()
time.sleep(index)
try:
    jm.study(jax.random.uniform, seed=index, progress=False)
except ValueError as error:
    print(error)
wide = jm.study(lambda key: jax.random.uniform(key, (400_000,)), draws=5, progress=False)
last = jax.random.uniform(jax.random.fold_in(jax.random.key(0), 4), (400_000,))
print(bool((wide.value.values[4] == last).all()))
"""


@pytest.mark.long
def test_in_a_script_a_late_process_is_awaited_and_another_seed_is_refused():
    Path("script.py").write_text(SCRIPT)
    for status, out, err in job(*(f"{shlex.quote(sys.executable)} script.py {i}" for i in (0, 1))):
        assert status == 0, err
        assert out.endswith("process 0 has seed = 0, and process 1 has 1\nTrue\n")


@pytest.mark.filterwarnings("ignore:process 0 listens")
def test_where_process_0_listens(monkeypatch):
    monkeypatch.setattr(
        hosts, "_own_addresses", lambda host, port: [host.replace("me", "127.0.1.1")]
    )
    monkeypatch.delenv("JAX_COORDINATOR_BIND_ADDRESS", raising=False)
    with pytest.warns(UserWarning, match="127.0.1.1, which no other host can reach"):
        assert hosts._listening_address(("me:7001", 2, 0), None) == "me:7001"
    monkeypatch.setenv("JAX_COORDINATOR_BIND_ADDRESS", "127.0.0.2:7002")
    assert hosts._listening_address(("me:7001", 2, 0), None) == "127.0.0.2:7002"
    assert hosts._listening_address(("me:7001", 2, 0), "[::1]") == "[::1]:7001"


MPI_5 = {
    "OMPI_COMM_WORLD_SIZE": "8",
    "OMPI_COMM_WORLD_RANK": "6",
    "OMPI_COMM_WORLD_LOCAL_SIZE": "4",
    "OMPI_COMM_WORLD_LOCAL_RANK": "2",
}


@pytest.fixture
def launch(monkeypatch):
    """Run JAX's own `initialize` up to where it would connect, and return what it has set."""

    class Connecting(Exception):
        pass

    def connecting(address, index, **_):
        settings["process"] = address, index
        raise Connecting

    def launch(environment, *options):
        with mock.patch.dict(os.environ, environment, clear=True), contextlib.suppress(Connecting):
            hosts.connect(*options)
        return settings

    settings = {}
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    monkeypatch.setattr(distributed.config, "update", settings.__setitem__)
    monkeypatch.setattr(distributed.xla_bridge, "backends_are_initialized", lambda: False)
    monkeypatch.setattr(distributed, "global_state", distributed.State())
    monkeypatch.setattr(distributed._jax, "get_distributed_runtime_client", connecting)
    monkeypatch.setattr(distributed.clusters.cluster, "running_in_cloud_tpu_vm", False)
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    return launch


@pytest.mark.parametrize(
    ("environment", "gpus"),
    [
        (MPI_5, "2"),
        (MPI_5 | {"CUDA_VISIBLE_DEVICES": "0,1,2,3"}, "2"),
        (MPI_5 | {"CUDA_VISIBLE_DEVICES": "2"}, None),
        (MPI_5 | {"CUDA_VISIBLE_DEVICES": "4,5"}, None),
        (MPI_5 | {"OMPI_COMM_WORLD_LOCAL_SIZE": "1", "OMPI_COMM_WORLD_LOCAL_RANK": "0"}, None),
        (MPI_5 | {"JAX_LOCAL_DEVICE_IDS": "4,5"}, "4,5"),
        ({"MPI_LOCALRANKID": "0", "MPI_LOCALNRANKS": "2"}, "0"),
        ({"JAX_LOCAL_DEVICE_IDS": "1"}, "1"),
        ({}, None),
    ],
)
def test_the_gpus_of_a_process_that_joins(launch, environment, gpus):
    settings = launch(environment, False, ("127.0.0.1:7001", 8, 6), None)
    assert settings["process"] == ("127.0.0.1:7001", 6)
    assert settings.get("jax_cuda_visible_devices") == gpus


@pytest.mark.parametrize("environment", [{}, MPI_5])
def test_an_undetected_job_names_what_is_detected(launch, environment):
    with pytest.raises(ValueError, match=r"Open MPI 5 install mpi4py, or .*--join"):
        launch(environment, True, None, None)


def test_open_mpi_5_is_joined_through_mpi4py(launch, monkeypatch):
    answers = {"coordinator_address": "127.0.0.1:7001", "process_count": 8, "process_id": 6}
    for name, answer in (answers | {"local_process_id": 2}).items():
        monkeypatch.setattr(Mpi4pyCluster, f"get_{name}", lambda answer=answer, **_: answer)
    monkeypatch.setitem(sys.modules, "mpi4py", types.SimpleNamespace(__spec__=True))
    settings = launch(MPI_5, True, None, None)
    assert (settings["process"][1], settings["jax_cuda_visible_devices"]) == (6, "2")
