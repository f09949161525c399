"""How many local workers to start, and what each may use."""

import os

import jax

from pcpjax._machine import usable_cores

# One tile leaves most of a GPU idle, and its worker spends much of its time on the host.
_WORKERS_FOR_A_GPU = 4


def default_workers() -> int:
    """Return one worker for each core, or several for each GPU as far as there are cores."""
    if jax.default_backend() == "cpu":
        return usable_cores()
    if jax.default_backend() != "gpu":  # a TPU belongs to one process
        return 1
    gpus = jax.local_device_count()
    return gpus * min(max(usable_cores() // gpus, 1), _WORKERS_FOR_A_GPU)


def worker_environment(number: int) -> dict[str, str]:
    """Return the variables that this worker has beside ours. GPUs are dealt out in turn."""
    # One thread each: XLA's own would spend more time handing tiny operations on than doing them.
    environment = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PJRT_NPROC"), "1")
    # glibc would give each of XLA's threads a heap of its own, and return little of any.
    environment["MALLOC_ARENA_MAX"] = "1"
    if cache := jax.config.values["jax_compilation_cache_dir"]:
        environment |= {
            "JAX_COMPILATION_CACHE_DIR": cache,
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.1",
        }
    if jax.default_backend() == "gpu":
        devices = jax.local_devices()
        device = devices[number % len(devices)]
        is_amd = "rocm" in device.client.platform_version.lower()
        name = "HIP_VISIBLE_DEVICES" if is_amd else "CUDA_VISIBLE_DEVICES"
        # Our devices are numbered within the list that we were given, and a worker's are not.
        visible, place = os.environ.get(name, ""), device.local_hardware_id
        environment[name] = visible.split(",")[place].strip() if visible else str(place)
    return environment
