"""Joining the other processes of a job."""

import importlib.util
import ipaddress
import os
import socket
import warnings
from typing import Any

import click

from . import common

Join = tuple[str, int, int]

# Where launchers put a process's index on its node, and the number of processes there.
_LOCAL_RANKS = {
    "OMPI_COMM_WORLD_LOCAL_RANK": "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALRANKID": "MPI_LOCALNRANKS",  # MPICH and Intel MPI
    "MV2_COMM_WORLD_LOCAL_RANK": "MV2_COMM_WORLD_LOCAL_SIZE",
    "LOCAL_RANK": "LOCAL_WORLD_SIZE",  # torchrun
}

host_options = common.options(
    click.option(
        "--distributed",
        is_flag=True,
        help="Join the other tasks of a job that JAX can detect: SLURM, Open MPI, Kubernetes or "
        "Cloud TPU. Open MPI 5 needs mpi4py. For any other launcher use --join.",
    ),
    click.option(
        "--join",
        type=(str, int, int),
        metavar="HOST:PORT COUNT INDEX",
        help="Be process INDEX of COUNT, without a scheduler. Process 0 runs on HOST. Each "
        "takes the GPU of its launcher's local rank, or those in JAX_LOCAL_DEVICE_IDS.",
    ),
    click.option(
        "--listen",
        metavar="ADDRESS[:PORT]",
        help="With --join, where process 0 listens, such as 0.0.0.0 for every interface. The "
        "default is JAX_COORDINATOR_BIND_ADDRESS, or else HOST:PORT.",
    ),
)


def connect(distributed: bool, join: Join | None, listen: str | None) -> None:
    """Wait for the other processes, if the options name any."""
    import jax

    if listen and not join:
        raise ValueError(
            "--listen needs --join. With a scheduler, set JAX_COORDINATOR_BIND_ADDRESS"
        )
    if join and distributed:
        raise ValueError("--distributed has no effect with --join: drop it")
    if not (distributed or join):
        return
    # A study uses no collective operation, and Gloo would greet on standard output.
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    if join:
        address = _listening_address(join, listen)
        jax.distributed.initialize(*join, coordinator_bind_address=address, **_own_gpus())
        return
    # JAX 0.12 finds Open MPI 5 through mpi4py by itself. JAX 0.10 does so only when it is told to.
    mpi_5 = "OMPI_COMM_WORLD_RANK" in os.environ and "OMPI_MCA_orte_hnp_uri" not in os.environ
    if mpi_5 and importlib.util.find_spec("mpi4py"):
        jax.distributed.initialize(cluster_detection_method="mpi4py")
        return
    try:
        jax.distributed.initialize()
    except (ValueError, RuntimeError) as error:
        raise ValueError(
            f"--distributed cannot join a job ({error}) JAX detects SLURM, Open MPI, Kubernetes "
            "and Cloud TPU. Under Open MPI 5 install mpi4py, or have each process pass "
            "--join HOST:PORT $OMPI_COMM_WORLD_SIZE $OMPI_COMM_WORLD_RANK"
        ) from None


def _own_gpus() -> dict[str, Any]:
    """The options of `initialize` that keep the processes of a node off each other's GPUs.

    Left to itself, JAX gives a process every GPU under a launcher that it does not detect. Under
    Open MPI 5, JAX 0.12 fails for want of mpi4py, though `--join` has told it all that it needs.
    """
    rank = next((name for name in _LOCAL_RANKS if os.environ.get(name, "").isdecimal()), None)
    if rank is None:
        return {}
    index, visible = int(os.environ[rank]), os.environ.get("CUDA_VISIBLE_DEVICES")
    count = int(os.environ.get(_LOCAL_RANKS[rank]) or max(2, index + 1))
    shared_out = visible and len(visible.split(",")) < count
    own = None if count == 1 or shared_out or os.environ.get("JAX_LOCAL_DEVICE_IDS") else [index]
    return {"local_device_ids": own, "cluster_detection_method": "deactivate"}


def _listening_address(join: Join, listen: str | None) -> str:
    address, count, index = join
    if not 0 <= index < count:
        raise ValueError(f"--join needs 0 <= INDEX < COUNT, got {index} and {count}")
    port = _split("--join", address)[1]
    if listen and (":" not in listen or listen.endswith("]")):
        listen = f"{listen}:{port}"
    chosen = listen or os.environ.get("JAX_COORDINATOR_BIND_ADDRESS") or address
    if index == 0:
        found = _own_addresses(*_split("the address to listen at", chosen))
        if count > 1 and all(ipaddress.ip_address(each).is_loopback for each in found):
            warnings.warn(
                f"process 0 listens at {found[0]}, which no other host can reach. For several "
                "hosts, pass --listen with this one's address on their network, or 0.0.0.0",
                stacklevel=1,
            )
    return chosen


def _split(name: str, address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise ValueError(f"{name} must be HOST:PORT, got {address!r}")
    return host.strip("[]"), int(port)


def _own_addresses(host: str, port: int) -> list[str]:
    """Those of `host` at which this machine can listen. JAX would crash if there were none."""
    found: list[str] = []
    problem: OSError | None = None
    try:
        candidates = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except OSError as error:
        candidates, problem = [], error
    for family, *_, place in candidates:
        try:
            socket.create_server(place, family=family).close()
            found.append(str(place[0]))
        except OSError as error:
            problem = error
    if not found:
        raise OSError(f"process 0 cannot listen at {host}:{port} ({problem}): see --listen")
    return found
