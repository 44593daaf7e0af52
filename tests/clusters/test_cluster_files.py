from pathlib import Path

import pytest

from gosf_dist import InputError
from gosf_dist.clusters.spec import parse_memory, read_spec

CONFIGS = Path(__file__).resolve().parents[2] / "cluster_configs"
TYPES = ["local", "slurm", "pbs", "sge", "lsf", "htcondor", "kubernetes", "gateway"]
SLURM = "type: slurm\nworkers: 2\nmemory: 1GB\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "cluster.yaml").write_text(text)
        return read_spec(tmp_path / "cluster.yaml")

    return read


@pytest.mark.parametrize("kind", TYPES)
def test_each_shipped_file_is_valid_also_with_its_suggestions_switched_on(kind, read):
    text = (CONFIGS / f"{kind}.yaml").read_text()
    head, _, body = text.partition("version: 1\n")
    switched_on = read(head + body.replace("\n# ", "\n"))
    assert read(text).type == switched_on.type == kind
    assert kind == "local" or switched_on != read(text)


@pytest.mark.parametrize(
    ("typed", "seconds"),
    [("2h", 7200), ("90 min", 5400), ("1:30:00", 5400), ("'00:10:00'", 600), ("1-12:00:00", 129600)],
)
def test_times_are_read_as_people_type_them(typed, seconds, read):
    assert read(f"{SLURM}walltime: {typed}").walltime == seconds


def test_values_that_yaml_would_convert_stay_as_typed(read):
    spec = read(f"{SLURM}walltime: 1h\naccount: 007\nqueue: no\nhost:\nsetup: |\n  a b\n  c")
    assert (spec.account, spec.queue, spec.host, spec.setup) == ("007", "no", None, ("a b", "c"))


def test_gateway_options_keep_their_types(read):
    spec = read("type: gateway\nworkers: 1\noptions:\n  cores: 2\n  env: {A: b}")
    assert spec.options == {"cores": 2, "env": {"A": "b"}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a cluster file"),
        ("type: [", "not valid YAML"),
        ("workers: 2", "no 'type'"),
        ("type: torque", "unknown type 'torque'"),
        ("version: 2\ntype: quantum", "version 2.*Upgrade"),
        (SLURM, "needs 'walltime'"),
        (SLURM + "waltime: 1h", "line 4.*Did you mean 'walltime'"),
        (SLURM + "walltime: 30", "line 4, walltime: '30' is not a length of time"),
        (SLURM + "walltime: 1:30", "'1:30' is not a length of time"),
        (SLURM + "walltime: 1h\nworkers: 3", "'workers' is given twice"),
        (SLURM + "walltime: 1h\nqueue: a b", "not a plain name"),
        (SLURM + 'walltime: 1h\naccount: "a\\nrm x"', "not a plain name"),
        (SLURM + 'walltime: 1h\ndirectives: ["-a\\nrm x"]', "one line"),
        (SLURM + "walltime: 1h\nsetup:\n  - echo a: b", "Put quotes"),
        ("type: local\nworkers: 0", "at least 1"),
        ("type: local\nworkers: 1\nqueue: a", "type local has no key 'queue'"),
        ("type: htcondor\nworkers: 1\nmemory: 1GB\ndirectives: [-x]", "name = value"),
        ("type: gateway\nworkers: 1\noptions:\n  a: !!python/name:os.getcwd ''", "options"),
    ],
)
def test_a_faulty_file_is_refused_with_its_name_and_the_fault(text, message, read):
    with pytest.raises(InputError, match=f"cluster.yaml.*{message}"):
        read(text)


def test_memory_needs_a_unit():
    assert [parse_memory(text) for text in ("2GB", "2G", "1.5 GiB")] == [2e9, 2e9, 1.5 * 2**30]
    for text in ("8", "GB", "-1GB", "lots", "1e999GB", ""):
        with pytest.raises(InputError, match="such as 2GB"):
            parse_memory(text)
