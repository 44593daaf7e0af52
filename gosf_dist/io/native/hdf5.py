"""A trial reading of an HDF5 file, whose library can crash or hang on damaged metadata."""

from contextlib import suppress
from importlib import import_module
from typing import Any

SMALL_ARRAY = 2**20  # values
TEXTS_AT_ONCE = 2**16


def try_hdf5(path: str, names: list[str]) -> None:
    """Touch all attributes, text and lists of chunks under these names. Ordinary errors are left to the reader."""
    with suppress(Exception), import_module("h5py").File(path, "r") as file:
        _touch_attributes(file)
        seen: set[Any] = set()
        for name in names:
            _walk(file, name, seen)


def _touch_attributes(node: Any) -> None:
    for name in node.attrs:
        with suppress(Exception):
            node.attrs[name]


def _walk(group: Any, name: str, seen: set[Any]) -> None:
    with suppress(Exception):
        if (node := group[name]) in seen:
            return
        seen.add(node)
        with suppress(Exception):
            _touch_attributes(node)
        if not hasattr(node, "shape"):
            for member in node:
                _walk(node, member, seen)
        elif node.size <= SMALL_ARRAY:
            node[()]
        elif node.dtype.kind == "O":
            for start in range(0, len(node), TEXTS_AT_ONCE):
                node[start : start + TEXTS_AT_ONCE]
        else:
            node[(0,) * node.ndim]
            node.id.get_storage_size()  # which goes through the list of chunks
