"""numba kernels whose cache is checked, safe for workers that start together, and optional."""

import getpass
import os
import shutil
import tempfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core.caching import NullCache
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
FAST_MATH = {"reassoc", "contract", "nsz"}
LOCK_SECONDS = 120


def inner(function: Function, forceinline: bool = False) -> Function:
    """Compile a function that only kernels call. Keep it in their file: the cache watches no other."""
    options = {
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "_nrt": False,
        "forceinline": forceinline,
    }
    return cast(Function, numba.njit(fastmath=FAST_MATH, error_model="numpy", **options)(function))


def inlined(function: Function) -> Function:
    """An `inner` function whose loop is so short that calling it would cost as much."""
    return inner(function, forceinline=True)


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and keep the machine code for later runs."""
    options = {"nogil": True, "no_cfunc_wrapper": True}
    dispatcher = numba.njit(fastmath=FAST_MATH, error_model="numpy", **options)(function)
    if hasattr(dispatcher, "enable_caching") and _enable_cache(dispatcher):
        dispatcher.compile = _one_at_a_time(dispatcher, dispatcher.compile)
    return cast(Function, dispatcher)


def awaits_caching(function: Any) -> bool:
    """Whether this kernel has a cache that is still empty."""
    if not hasattr(function, "stats") or function.stats.cache_path is None:
        return False
    _start_from_installed(function)
    return not _cache_files(function)


def _enable_cache(dispatcher: Any) -> bool:
    with suppress(RuntimeError, OSError):
        dispatcher.enable_caching()
        return True
    # Neither the package's folder nor the home folder can be written to.
    usual = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(_private_folder())
        dispatcher.enable_caching()
    except (RuntimeError, OSError, KeyError):
        return False
    finally:
        numba.config.CACHE_DIR = usual
    return True


def _private_folder() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir()) / f"gosf-kernels-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # The cache holds code that will be run, so nobody else may have written it.
    if hasattr(os, "getuid") and (status.st_uid != user or status.st_mode & 0o022):
        raise PermissionError(folder)
    return folder


@cache
def _lock(folder: str) -> FileLock:
    return FileLock(Path(folder) / "kernels.lock", timeout=LOCK_SECONDS)


def _one_at_a_time(dispatcher: Any, compile_: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Two processes that fill numba's cache at once can pair one's index with the other's code."""
    folder = dispatcher.stats.cache_path

    def locked(signature: Any) -> Any:
        with global_compiler_lock, ExitStack() as stack:
            # Some cluster file systems have no locks.
            with suppress(OSError, NotImplementedError):
                stack.enter_context(_lock(folder))
            _start_from_installed(dispatcher)
            _discard_if_damaged(dispatcher)
            misses = dispatcher.stats.cache_misses.total()
            try:
                compiled = compile_(signature)
            except OSError:
                # A full disk fails the saving alone, and the second call finds the code in memory.
                return compile_(signature)
            if dispatcher.stats.cache_misses.total() > misses:
                with suppress(OSError):
                    for path in _cache_files(dispatcher):
                        _checksum_file(path).write_bytes(_checksum(path))
            return compiled

    return locked


def _start_from_installed(dispatcher: Any) -> None:
    """numba reads no cache that it cannot write, so it would miss the kernels of a read-only installation.

    It still takes only code that was made from the same source, by the same numba, for the same processor.
    """
    if (folder := dispatcher.stats.cache_path) is None or _cache_files(dispatcher):
        return
    installed = Path(dispatcher.py_func.__code__.co_filename).with_name("__pycache__")
    with suppress(OSError):
        for path in installed.glob(f"{dispatcher._cache._impl.filename_base}.*"):
            shutil.copyfile(path, Path(folder) / path.name)


def _discard_if_damaged(dispatcher: Any) -> None:
    """numba checks nothing that it loads, and damaged machine code can crash or miscalculate."""
    files = _cache_files(dispatcher)
    with suppress(OSError):
        if all(_checksum_file(path).read_bytes() == _checksum(path) for path in files):
            return
    try:
        for path in files:
            path.unlink(missing_ok=True)
    except OSError:
        dispatcher._cache = NullCache()


def _cache_files(dispatcher: Any) -> list[Path]:
    if (folder := dispatcher.stats.cache_path) is None:
        return []
    return list(Path(folder).glob(f"{dispatcher._cache._impl.filename_base}.*nb[ic]"))


def _checksum_file(path: Path) -> Path:
    return path.with_name(f"{path.name}.crc")


def _checksum(path: Path) -> bytes:
    return b"%08x" % zlib.crc32(path.read_bytes())
