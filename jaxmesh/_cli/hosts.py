"""Joining the other processes of a job."""

import ipaddress
import os
import socket
import warnings

import click

from . import common

Join = tuple[str, int, int]

host_options = common.options(
    click.option(
        "--distributed",
        is_flag=True,
        help="Join the other tasks of a job that JAX can detect: SLURM, Open MPI up to version 4, "
        "Kubernetes or Cloud TPU. For any other launcher use --join.",
    ),
    click.option(
        "--join",
        type=(str, int, int),
        metavar="HOST:PORT COUNT INDEX",
        help="Be process INDEX of COUNT, without a scheduler. Process 0 runs on HOST.",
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
    if not (distributed or join):
        return
    # A study uses no collective operation, and Gloo would greet on standard output.
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    if join:
        jax.distributed.initialize(*join, coordinator_bind_address=_listening_address(join, listen))
        return
    try:
        jax.distributed.initialize()
    except ValueError as error:
        raise ValueError(
            f"--distributed found no job ({error}) JAX detects SLURM, Open MPI up to version 4, "
            "Kubernetes and Cloud TPU. Under Open MPI 5 have each process pass "
            "--join HOST:PORT $OMPI_COMM_WORLD_SIZE $OMPI_COMM_WORLD_RANK"
        ) from None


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
