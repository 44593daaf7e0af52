import os
import subprocess
import sys

import numpy as np

import gosf_dist as gd
from gosf_dist.solvers.least_squares.pool import compile_search, search_pools

PROGRAM = """
from gosf_dist.solvers.compiled import kernel

@kernel
def {name}(x):
    return x + 0x1122334455

print({name}(1), {name}.stats.cache_hits.total())
"""
DAMAGE = {
    "empty_index": ("nbi", lambda content: b""),
    "cut_code": ("nbc", lambda content: content[: len(content) // 2]),
    "wrong_code": ("nbc", lambda content: content.replace(b"\x55\x44\x33\x22", b"\x55\x44\x33\x23")),
}


def test_a_damaged_cache_is_rebuilt_and_then_used(tmp_path):
    (tmp_path / "kernels.py").write_text("".join(PROGRAM.format(name=name) for name in DAMAGE))

    def run():
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, tmp_path / "kernels.py"], env=variables, text=True)

    assert run() == f"{0x1122334456} 0\n" * 3
    for name, (ending, damage) in DAMAGE.items():
        (path,) = tmp_path.rglob(f"*.{name}-*.{ending}")
        content = path.read_bytes()
        path.write_bytes(damage(content) if damage(content) != content else content[::-1])
    assert run() == f"{0x1122334456} 0\n" * 3
    assert run() == f"{0x1122334456} 1\n" * 3


def test_the_search_that_is_compiled_ahead_is_the_one_that_runs():
    compile_search()
    ahead = len(search_pools.signatures)
    gd.null_quantiles(np.random.default_rng(0).normal(size=(20, 30)), max_size=2, replicates=99, rng=0)
    assert ahead == len(search_pools.signatures) == 1
