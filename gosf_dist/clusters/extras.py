"""The launchers, which are optional installs."""

import signal
import threading
from importlib import import_module
from typing import Any

from gosf_dist.errors import InputError


def launcher(module: str, extra: str) -> Any:
    # Importing dask_jobqueue installs a handler under which Ctrl-C exits with status 0.
    handler = signal.getsignal(signal.SIGINT)
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"This cluster needs {module.partition('.')[0]} ({error}). "
            f"Install it with: pip install 'gosf_dist[{extra}]'"
        ) from None
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)
