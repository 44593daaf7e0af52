"""The description of a cluster, and the YAML file that holds one."""

import difflib
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from dask.utils import parse_bytes, parse_timedelta

from gosf_dist.engine.planning.resources import Resources, local_memory
from gosf_dist.errors import InputError

FORMAT_VERSION = 1
BATCH_SYSTEMS = ("slurm", "pbs", "sge", "lsf", "htcondor")


@dataclass(frozen=True, kw_only=True)
class ClusterSpec:
    """One field for each key of a cluster file; docs/clusters.md says what they mean."""

    type: str
    workers: int
    threads: int = 1
    memory: int | None = None  # bytes for each worker
    wait: float | None = None  # seconds, as is the walltime
    scratch: str | None = None
    walltime: float | None = None
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    host: str | None = None
    python: str | None = None
    setup: tuple[str, ...] = ()
    directives: tuple[str, ...] = ()
    image: str | None = None
    namespace: str | None = None
    environment: dict[str, str] = field(default_factory=dict)
    address: str | None = None
    proxy_address: str | None = None
    auth: str | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def resources(self) -> Resources:
        """What the workers will have, unless a gateway decides it. Local ones share this machine."""
        memory = self.memory or local_memory(self.workers)
        return Resources(
            self.workers, self.threads, memory, networked=self.type != "local" and self.workers > 1
        )


def parse_memory(text: str) -> int:
    """Bytes from a size such as 2GB. A bare 8 was surely not meant as 8 bytes, so tiny sizes are refused."""
    try:
        size = int(parse_bytes(text)) if re.match(r"\s*\.?\d", text) else 0
    except (ValueError, OverflowError):
        size = 0
    if size < 1_000_000:
        raise InputError(f"{text!r} is not an amount of memory. Write it with a unit, such as 2GB or 500MB.")
    return size


def _duration(text: str) -> float:
    # "30" and "1:30" are refused: batch systems disagree on their units.
    seconds = 0.0
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text):
        days, hours, minutes, rest = (int(part or 0) for part in clock.groups())
        seconds = ((days * 24 + hours) * 60 + minutes) * 60 + rest
    elif re.fullmatch(r"\d+(\.\d+)? ?(s|m|h|d|min|(second|minute|hour|day)s?)", text):
        seconds = parse_timedelta(re.sub("min$", "m", text))
    if not 0 < seconds < math.inf:
        raise InputError(f"{text!r} is not a length of time. Write it as 90m, 2h, 02:00:00 or 1-12:00:00.")
    return seconds


def _count(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text) or int(text) < 1:
        raise InputError(f"{text!r} is not a whole number of at least 1.")
    return int(text)


def _name(text: str) -> str:
    # Names go into job scripts' directives, for which the batch systems share no way of quoting.
    if not re.fullmatch(r"\w[\w.,:@+=/-]*", text):
        raise InputError(f"{text!r} is not a plain name. Use letters, digits and . , : @ + = / _ - only.")
    return text


def _line(text: str) -> str:
    if not text.isprintable():
        raise InputError(f"{text!r} must be one line of text.")
    return text


def _scalar(parse: Callable[[str], Any]) -> Callable[[yaml.Node], Any]:
    # Values are taken as they were typed: YAML itself would read 1:30:00 as 5400 and the account 007 as 7.
    def read(node: yaml.Node) -> Any:
        if not isinstance(node, yaml.ScalarNode):
            raise InputError("it takes a single value. Put quotes around text that holds ': ' or brackets.")
        return parse(node.value)

    return read


def _lines(node: yaml.Node) -> tuple[str, ...]:
    if isinstance(node, yaml.ScalarNode):
        return tuple(node.value.splitlines())
    if not isinstance(node, yaml.SequenceNode):
        raise InputError("it takes a list of lines.")
    return tuple(_scalar(_line)(item) for item in node.value)


def _pairs(read: Callable[[yaml.Node], Any]) -> Callable[[yaml.Node], dict[str, Any]]:
    def read_all(node: yaml.Node) -> dict[str, Any]:
        if not isinstance(node, yaml.MappingNode):
            raise InputError("it takes indented 'name: value' pairs.")
        return {_scalar(_line)(name): read(value) for name, value in node.value}

    return read_all


_READERS: dict[str, Callable[[yaml.Node], Any]] = {
    **dict.fromkeys(["workers", "threads"], _scalar(_count)),
    **dict.fromkeys(["wait", "walltime"], _scalar(_duration)),
    **dict.fromkeys(["queue", "account", "interface", "host", "image", "namespace", "auth"], _scalar(_name)),
    **dict.fromkeys(["scratch", "python", "address", "proxy_address"], _scalar(_line)),
    **dict.fromkeys(["setup", "directives"], _lines),
    "memory": _scalar(parse_memory),
    "environment": _pairs(_scalar(str)),
    "options": _pairs(lambda node: yaml.safe_load(yaml.serialize(node))),
}

_ANY = {"workers", "wait", "scratch"}
_JOB = _ANY | {"threads", "memory", "walltime", "interface", "host", "python", "setup", "directives"}
_ALLOWED = {
    "local": _ANY | {"threads", "memory"},
    **dict.fromkeys(["slurm", "pbs", "sge", "lsf"], _JOB | {"queue", "account"}),
    "htcondor": _JOB,
    "kubernetes": _ANY | {"threads", "memory", "image", "namespace", "environment"},
    "gateway": _ANY | {"address", "proxy_address", "auth", "options"},
}
_REQUIRED = {
    "local": ["workers"],
    **{system: ["workers", "memory", "walltime"] for system in BATCH_SYSTEMS},
    "htcondor": ["workers", "memory"],
    "kubernetes": ["workers", "memory", "image"],
    "gateway": ["workers"],
}


def read_spec(path: Path) -> ClusterSpec:
    """Read and check a cluster file, without contacting anything."""
    nodes = _top_level(path)

    def take(key: str, read: Callable[[yaml.Node], Any]) -> Any:
        try:
            return read(nodes[key])
        except (InputError, yaml.YAMLError) as error:
            raise InputError(f"{path}, line {nodes[key].start_mark.line + 1}, {key}: {error}") from None

    if "version" in nodes and (version := take("version", _scalar(_count))) > FORMAT_VERSION:
        raise InputError(
            f"{path} is a cluster file of version {version}, and this release reads version "
            f"{FORMAT_VERSION}. Upgrade gosf_dist."
        )
    kind = take("type", _scalar(str.lower)) if "type" in nodes else None
    if kind not in _ALLOWED:
        found = "has no 'type'" if kind is None else f"has the unknown type {kind!r}"
        raise InputError(f"{path} {found}. The types are {', '.join(_ALLOWED)}.")
    keys = [key for key in nodes if key not in ("version", "type")]
    for key in keys:
        if key not in _ALLOWED[kind]:
            near = difflib.get_close_matches(key, _ALLOWED[kind], n=1)
            hint = f"Did you mean {near[0]!r}? " if near else ""
            raise InputError(
                f"{path}, line {nodes[key].start_mark.line + 1}: type {kind} has no key {key!r}. "
                f"{hint}Its keys are {', '.join(sorted(_ALLOWED[kind]))}."
            )
    if lacking := [key for key in _REQUIRED[kind] if key not in nodes]:
        raise InputError(f"{path}: type {kind} needs {' and '.join(map(repr, lacking))}. Add a line for it.")
    spec = ClusterSpec(type=kind, **{key: take(key, _READERS[key]) for key in keys})
    if kind == "htcondor" and (odd := [line for line in spec.directives if "=" not in line]):
        raise InputError(f"{path}, directives: write {odd[0]!r} as 'name = value', as in a submit file.")
    return spec


def _top_level(path: Path) -> dict[str, yaml.Node]:
    """The file's keys with their unread values. A key left empty counts as absent."""
    try:
        root = yaml.compose(path.read_bytes(), yaml.SafeLoader)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. cluster_configs/ has files to start from.") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"{path} is not a cluster file, which has 'key: value' lines such as 'type: slurm'.")
    nodes: dict[str, yaml.Node] = {}
    for name, value in root.value:
        key = str(name.value).replace("-", "_")
        if key in nodes:
            raise InputError(f"{path}, line {name.start_mark.line + 1}: {key!r} is given twice. Keep one.")
        if not value.tag.endswith(":null"):
            nodes[key] = value
    return nodes
