"""Loads a model in a child process whose memory and CPU time are capped."""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from qopula.language.reading import ModelError, load

MEMORY = 2**30
CPU_SECONDS = 30


def load_capped(path: Path) -> str:
    """The model's errors, or else each marginal's description. Passing a cap raises."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["qopula.language.reading"])
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_load, path).result()


def _load(path: Path) -> str:
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))
    if (status := Path("/proc/self/statm")).exists():
        cap = int(status.read_text().split()[0]) * resource.getpagesize() + MEMORY
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    try:
        return "\n".join(risk.marginal.describe() for risk in load(path).risks)
    except ModelError as error:
        return str(error)
