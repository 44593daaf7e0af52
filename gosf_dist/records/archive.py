"""Results to one file and back: a ZIP archive of a JSON document and NumPy arrays (see io/outputs.md)."""

import dataclasses
import errno
import io
import json
import math
import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr

from gosf_dist.arrays import Array
from gosf_dist.errors import InputError
from gosf_dist.io.files.atomic import write_files
from gosf_dist.io.files.limits import READ_WHOLE, check_archive
from gosf_dist.io.files.locations import Location
from gosf_dist.records.long_table import LongTable, long_table_of

FORMAT = "gosf-result"
FORMAT_VERSION = 3
RESULT_FILE = "result.gosf"  # its name in an output folder

_DOCUMENT = "result.json"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, RuntimeError)


def save(result: object, path: str | os.PathLike[str]) -> None:
    """Write `result` to a file or URL, which is replaced in one step or not at all."""
    target = Location.of(path)
    if target.is_folder():
        raise InputError(f"{target} is a folder. Give a file name, such as {target / RESULT_FILE}.")
    content = partial(write_archive, result)
    if target.is_local:
        write_files({Path(target.address): content})
        return
    system, name = target.filesystem()
    try:
        with tempfile.TemporaryDirectory() as folder:
            write_files({(draft := Path(folder, RESULT_FILE)): content})
            system.put_file(str(draft), name)  # an object store shows an object whole, or not at all
    except NotImplementedError:
        raise InputError(f"{target} cannot be written to. Save to a file or a bucket.") from None


def write_archive(result: object, stream: IO[bytes]) -> None:
    """Equal results give equal bytes."""
    members: dict[str, bytes | LongTable] = {}
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, "result": _encode(result, members)}
    with zipfile.ZipFile(stream, "w") as file:
        for name, content in {_DOCUMENT: json.dumps(document, allow_nan=False).encode(), **members}.items():
            # A bare ZipInfo has a fixed date.
            if isinstance(content, bytes):
                file.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
                continue
            for number, piece in enumerate(content.pieces()):
                file.writestr(zipfile.ZipInfo(f"{name}/{number}.arrow"), piece)


def is_saved_result(path: str | os.PathLike[str]) -> bool:
    """Or an output folder. An archive begins with its document, whose name follows a header of 30 bytes."""
    source = Location.of(path)
    if source.name.endswith(".gosf") or not source.is_file():
        return source.name.endswith(".gosf") or source.is_folder()
    with source.open() as stream:
        return bool(stream.read(30 + len(_DOCUMENT))[30:] == _DOCUMENT.encode())


def restore(path: str | os.PathLike[str], records: Iterable[Any], wanted: tuple[type, ...]) -> Any:
    """Read a saved form. `records` are the dataclasses that it may hold, each tagged by its `archived_as`."""
    source = Location.of(path)
    if source.is_folder() and not source.is_file():
        source /= RESULT_FILE
    if not source.is_file():
        raise InputError(
            f"{source}: no saved result there. Give a file from result.save(), or the --out folder of a "
            "finished run."
        )
    try:
        with (
            source.open() as stream,
            zipfile.ZipFile(stream if source.is_local else io.BytesIO(stream.read())) as file,
        ):
            check_archive(file, READ_WHOLE, source)
            document = json.loads(file.read(_DOCUMENT))
            if document["format"] != FORMAT:
                raise ValueError("it has another format")
            if document["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{source} has format version {document['format_version']}, and this release reads up "
                    f"to {FORMAT_VERSION}. Upgrade gosf_dist to open it."
                )
            result = _decode(document["result"], file, {record.archived_as: record for record in records})
            if not isinstance(result, wanted):
                raise ValueError("it holds something else")
    except InputError:
        raise
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.errno != errno.EINVAL:  # which a damaged offset gives
            raise
        raise InputError(
            f"{source} is not a saved result, or is damaged ({error}). Copy it again, or repeat the run."
        ) from error
    return result


def _encode(value: Any, members: dict[str, bytes | LongTable]) -> Any:
    """`value` as JSON, where every object is tagged with a type. Numeric arrays are added to `members`."""

    def tagged(kind: str, **parts: Any) -> dict[str, Any]:
        return {"type": kind} | {name: _encode(part, members) for name, part in parts.items()}

    match value:
        case np.generic():
            return _encode(value.item(), members)
        case float() if not math.isfinite(value):
            return tagged("float", text=repr(value))
        case None | bool() | int() | float() | str():
            return value
        case list() | tuple():
            return [_encode(item, members) for item in value]
        case dict():
            # Pairs, because a feature id may be an integer, and a JSON key may not.
            return tagged("dict", items=list(value.items()))
        case np.ndarray() if value.dtype.kind in "biuf":
            buffer = io.BytesIO()
            np.save(buffer, np.asarray(value, order="C"), allow_pickle=False)
            name = f"arrays/{len(members)}.npy"
            members[name] = buffer.getvalue()
            return tagged("array", member=name)
        case np.ndarray():
            return tagged("labels", values=value.tolist())
        case LongTable():
            members[name := f"tables/{len(members)}"] = value
            return tagged("long table", folder=name, pieces=value.n_pieces)
        case pd.Index():
            return tagged("index", name=value.name, values=value.to_numpy())
        case pd.Series():
            return tagged("series", name=value.name, index=value.index, values=value.to_numpy())
        case pd.DataFrame():
            return tagged(
                "table", index=value.index, columns={name: value[name].to_numpy() for name in value}
            )
        case xr.Dataset():
            coords, variables = (
                {name: [array.dims, array.to_numpy(), array.attrs] for name, array in arrays.items()}
                for arrays in (value.coords, value.data_vars)
            )
            return tagged("dataset", coords=coords, variables=variables, attrs=value.attrs)
        case _ if hasattr(value, "archived_as"):
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            return tagged(value.archived_as, **fields)
    raise TypeError(f"A {type(value).__name__} cannot be part of a saved result.")


def _decode(node: Any, file: zipfile.ZipFile, records: Mapping[str, type]) -> Any:
    if isinstance(node, list):
        return [_decode(item, file, records) for item in node]
    if not isinstance(node, dict):
        return node
    parts = {name: _decode(part, file, records) for name, part in node.items() if name != "type"}
    match node["type"]:
        case "float":
            return float(parts["text"])
        case "dict":
            return dict(parts["items"])
        case "array":
            return _read_array(file, parts["member"])
        case "labels":
            return np.fromiter(parts["values"], dtype=object)  # each may be a list
        case "long table":
            return long_table_of(
                file.read(f"{parts['folder']}/{number}.arrow") for number in range(parts["pieces"])
            )
        case "index":
            return pd.Index(parts["values"], name=parts["name"])
        case "series":
            return pd.Series(parts["values"], index=parts["index"], name=parts["name"])
        case "table":
            return pd.DataFrame(parts["columns"], index=parts["index"])
        case "dataset":
            coords, variables = (
                {name: tuple(array) for name, array in parts[group].items()}
                for group in ("coords", "variables")
            )
            return xr.Dataset(variables, coords, parts["attrs"])
    return records[node["type"]](**parts)


def _read_array(file: zipfile.ZipFile, member: str) -> Array:
    # Read to the end first: that is where the archive's checksum is verified.
    array: Array = np.load(io.BytesIO(file.read(member)), allow_pickle=False)
    return array
