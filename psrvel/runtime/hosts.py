"""Sharing whole jobs among the processes of `jax.distributed`. With one process, all of this is trivial."""

import json
import os
import re
from collections.abc import Callable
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


def join_slurm() -> None:
    """Join the other tasks of this Slurm job step. JAX gives each task the GPU of its rank on the node."""
    if "SLURM_STEP_NODELIST" not in os.environ:
        raise InputError(
            "--slurm was given outside a Slurm job step. Start psrvel with srun, or leave it out."
        )
    jax.distributed.initialize(cluster_detection_method="slurm")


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
        coordinator_bind_address=coordinator,
        cluster_detection_method="deactivate",
    )
