"""In a new environment a second process compiles the largest kernel, while this one loads and compiles the rest."""

import atexit
import subprocess
import sys
from contextlib import suppress
from functools import cache

ROOMY_BYTES = 2 * 10**9  # with less, a second process could cost the run its memory
_COMPILE = "from gosf_dist.solvers.least_squares.pool import compile_search; compile_search()"


@cache
def start_compiling() -> "subprocess.Popen[bytes] | None":
    from gosf_dist.solvers.compiled import awaits_caching
    from gosf_dist.solvers.least_squares.pool import search_pools

    if not awaits_caching(search_pools):
        return None
    from dask.system import CPU_COUNT

    from gosf_dist.engine.planning.resources import local_memory

    if CPU_COUNT < 2 or local_memory() < ROOMY_BYTES:
        return None
    with suppress(OSError):
        # -P, so that no file in the user's folder is taken for a module.
        silent = subprocess.DEVNULL
        helper = subprocess.Popen(
            [sys.executable, "-P", "-c", _COMPILE], stdin=silent, stdout=silent, stderr=silent
        )
        atexit.register(helper.wait)
        atexit.register(helper.kill)
        return helper
    return None
