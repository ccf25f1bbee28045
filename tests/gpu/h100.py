"""Compiling for an H100 on a machine that has no GPU, and counting what the program would launch.

This needs JAX's CUDA plugin, which `make cuda` installs.
"""

import dataclasses
import functools
import math
import re

import jax
from jax.experimental import topologies

MEMORY = 80 * 10**9

# NVIDIA's figures for the SXM card, under the names that XLA's `GpuDeviceInfoProto` gives them.
_CARD = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": MEMORY,
    "memory_bandwidth": 3350 * 10**9,
    "l2_cache_size": 50 * 2**20,
    "shared_memory_per_core": 228 * 2**10,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 9 }",
}
_LAUNCH_NOTHING = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%\S+ = (.*?) ([a-z][a-z-]*)\((.*)")


@functools.cache
def device():
    card = " ".join(f"{name}: {value}" for name, value in _CARD.items())
    config = f'platform_name: "CUDA" gpu_device_info {{ {card} }} dnn_version_info {{ major: 9 }}'
    found = topologies.get_topology_desc(platform="cuda", target_config=config, topology="1x1x1")
    return found.devices[0]


def placed(tree):
    """The shapes of some arrays, as if they were on the card."""

    def one(array):
        kind, there = jax.typeof(array), jax.sharding.SingleDeviceSharding(device())
        return jax.ShapeDtypeStruct(
            kind.shape, kind.dtype, sharding=there, weak_type=kind.weak_type
        )

    return jax.tree.map(one, tree)


def compiled(function, *arguments):
    return jax.jit(function).lower(*placed(arguments)).compile()


@dataclasses.dataclass
class Cost:
    """Of one run. `written` leaves out the kernels and libraries, which `called` names."""

    launches: int = 0
    written: int = 0
    called: set = dataclasses.field(default_factory=set)


def cost(program):
    """Each instruction counts once for each turn of the loops around it."""
    bodies = {}
    for line in program.as_text().splitlines():
        if start := re.match(r"(ENTRY )?%(\S+) .*\{$", line):
            body = bodies["ENTRY" if start[1] else start[2]] = []
        elif bodies and (instruction := _INSTRUCTION.match(line)):
            body.append(instruction.groups())
    total = Cost()

    def add(name, turns):
        for shape, operation, rest in bodies[name]:
            if operation == "while":
                own = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
                assert own, "a loop has no fixed length"
                add(re.search(r"body=%([\w.-]+)", rest)[1], turns * int(own[1]))
            elif operation == "call":
                add(re.search(r"to_apply=%([\w.-]+)", rest)[1], turns)
            elif operation not in _LAUNCH_NOTHING:
                assert operation != "conditional", "the host would wait for a condition"
                total.launches += turns
                if operation == "custom-call":
                    total.called.add(re.search(r'custom_call_target="(.*?)"', rest)[1])
                else:
                    total.written += turns * _bytes(shape)

    add("ENTRY", 1)
    return total


def _bytes(shape):
    arrays = re.findall(r"[a-z]+(\d*)\[([\d,]*)\]", shape)
    return sum(
        int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", x))) for bits, x in arrays
    )
