"""Sharing whole jobs among the processes of `jax.distributed`. With one process, all of this is trivial."""

import ipaddress
import json
import os
import re
import socket
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from psrvel.errors import InputError
from psrvel.runtime.jax_internals import gather_from_processes


def gather(value: Any) -> list[Any]:
    """Every process's `value`, which JSON must be able to hold. All processes must call this together."""
    if jax.process_count() == 1:
        return [value]
    text = json.dumps(value).encode()
    longest = int(gather_from_processes(np.array(len(text))).max())
    # Padding to a power of two keeps down the number of shapes to compile.
    padded = np.frombuffer(text.ljust(1 << longest.bit_length()), np.uint8)
    return [json.loads(row.tobytes()) for row in gather_from_processes(padded)]


def on_first_host(action: Callable[[], Any]) -> Any:
    """Run `action` in the first process alone, and give its result, or its InputError, to all."""
    try:
        outcome = {"result": action() if jax.process_index() == 0 else None}
    except InputError as error:
        outcome = {"error": str(error)}
    outcome = gather(outcome)[0]
    if "error" in outcome:
        raise InputError(outcome["error"])
    return outcome["result"]


def slurm_gpus(environment: Mapping[str, str]) -> list[int] | None:
    """This task's share of the GPUs that it can see. An empty list is all; None leaves the choice to JAX."""
    if "JAX_LOCAL_DEVICE_IDS" in environment:
        return None
    # Such as 2(x3),1 for three nodes with two tasks each, and a fourth with one.
    layout = environment.get("SLURM_STEP_TASKS_PER_NODE") or environment.get("SLURM_TASKS_PER_NODE", "")
    tasks = max(map(int, re.findall(r"(?:^|,)(\d+)", layout)), default=0)
    visible = len(re.findall(r"[^,]+", environment.get("CUDA_VISIBLE_DEVICES", "")))
    if tasks == 1 or "SLURM_GPUS_PER_TASK" in environment:  # what it sees is its own
        return list(range(visible))
    if not visible:
        return None
    # Every process needs as many as the others, so the fullest node sets the share.
    each = max(1, visible // tasks) if tasks else 1
    return [(int(environment["SLURM_LOCALID"]) * each + gpu) % visible for gpu in range(each)]


def join_slurm() -> None:
    """Join the other tasks of this Slurm job step."""
    if not {"SLURM_STEP_NODELIST", "SLURM_NTASKS", "SLURM_LOCALID"} <= set(os.environ):
        raise InputError(
            "--slurm was given outside a Slurm job step. Start psrvel with srun, or leave it out."
        )
    jax.distributed.initialize(local_device_ids=slurm_gpus(os.environ), cluster_detection_method="slurm")


def listening_address(coordinator: str) -> str | None:
    """Where process 0 listens: the address given, or None for every interface if that would shut hosts out.

    Many systems resolve their own name to a loopback address, which no other host can reach.
    """
    host = coordinator.rpartition(":")[0].strip("[]")
    try:
        found = [str(entry[4][0]) for entry in socket.getaddrinfo(host, None)]
    except (OSError, UnicodeError):
        raise InputError(
            f"The coordinator's host, {host}, is unknown. Give its name or its address."
        ) from None
    meant = host == "localhost" or host in found
    return coordinator if meant or not any(ipaddress.ip_address(one).is_loopback for one in found) else None


def join(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    """Join the other processes at `coordinator`, the HOST:PORT at which process 0 listens."""
    if coordinator is None or processes is None or process_id is None or not 0 <= process_id < processes:
        raise InputError(
            "Give --coordinator HOST:PORT, --processes N and --process-id from 0 to N - 1 together."
        )
    if not re.fullmatch(r".+:\d+", coordinator):
        raise InputError(f"The coordinator is {coordinator!r}; give HOST:PORT, where process 0 will listen.")
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        coordinator_bind_address=listening_address(coordinator),
        cluster_detection_method="deactivate",
    )
