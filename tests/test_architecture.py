import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import gosf_dist
from gosf_dist.inference.methods import METHODS
from gosf_dist.stats.margin_losses import losses

PACKAGE = Path(gosf_dist.__file__).parent
LAYERS = [
    "cli",
    "sklearn",
    "analysis",
    "api",
    "results",
    "report",
    "records",
    "inference",
    "study",
    "clusters",
    "engine",
    "io",
    "solvers",
    "stats",
    "options",
    "errors",
    "arrays",
]
MODULES = [
    path.relative_to(PACKAGE)
    for path in PACKAGE.rglob("*.py")
    if not path.stem.startswith("__") or path.parent != PACKAGE
]


def imports(module):
    """Every name that a module imports, at its top or inside a function."""
    for node in ast.walk(ast.parse((PACKAGE / module).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layer(name):
    if name == "__version__":
        return LAYERS[-1]
    return name if name in LAYERS else "api"  # the package's public names live there


@pytest.mark.parametrize("own", LAYERS)
def test_imports_run_downward_only(own):
    modules = [module for module in MODULES if module.with_suffix("").parts[0] == own]
    assert modules
    upward = [
        (str(module), name)
        for module in modules
        for name in imports(module)
        if name.startswith("gosf_dist.") and LAYERS.index(layer(name.split(".")[1])) < LAYERS.index(own)
    ]
    assert upward == []


def circle_among(names_by_module):
    """Modules that import each other in a ring, or None. A name belongs to the longest module that it starts with."""

    def home(name):
        return name if name in names_by_module or not name else home(name.rpartition(".")[0])

    graph = {
        module: {home(name) for name in names} - {module, ""} for module, names in names_by_module.items()
    }
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return sorted(set(error.args[1]))
    return None


def test_a_circle_inside_a_layer_is_seen():
    ring = {
        "p.io.a": ["p.io.b.read", "numpy"],
        "p.io.b": ["p.io.c"],
        "p.io.c": ["p.io.a.Table"],
        "p.io.d": [],
    }
    assert circle_among(ring) == ["p.io.a", "p.io.b", "p.io.c"]


def test_no_modules_import_each_other():
    dotted = {module: ".".join(["gosf_dist", *module.with_suffix("").parts]) for module in MODULES}
    assert (
        circle_among({name.removesuffix(".__init__"): imports(module) for module, name in dotted.items()})
        is None
    )


def test_no_code_asks_a_family_or_a_method_for_its_name():
    """What differs between them belongs in their declarations."""
    names = {*losses(), *METHODS} - {"gaussian"}  # which is also a kind of multiplier
    asking = [
        f"{module}:{node.lineno}"
        for module in MODULES
        for node in ast.walk(ast.parse((PACKAGE / module).read_text()))
        if isinstance(node, ast.Compare) and module.parts[0] != "cli"
        if any(
            isinstance(part, ast.Constant) and part.value in names
            for side in node.comparators
            for part in [side, *getattr(side, "elts", [])]
        )
    ]
    assert asking == []


def test_no_name_stands_for_two_numbers():
    homes = {}
    for module in MODULES:
        for node in ast.parse((PACKAGE / module).read_text()).body:
            parts = list(ast.walk(node)) if isinstance(node, ast.Assign) else []
            kinds = {type(part.value) for part in parts if isinstance(part, ast.Constant)}
            for part in parts if kinds and kinds <= {int, float} else ():
                if (
                    isinstance(part, ast.Name)
                    and isinstance(part.ctx, ast.Store)
                    and part.id != "FORMAT_VERSION"
                ):
                    homes.setdefault(part.id, []).append(str(module))
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def test_every_module_is_in_a_layer():
    assert {module.with_suffix("").parts[0] for module in MODULES} == set(LAYERS)


def test_numerics_know_nothing_of_dask_or_files():
    numerics = [module for module in MODULES if module.parts[0] in ("solvers", "stats")]
    libraries = {name.split(".")[0] for module in numerics for name in imports(module)}
    assert not libraries & {"dask", "distributed", "xarray", "zarr", "pandas", "fsspec"}


def test_every_public_name_resolves():
    assert all(getattr(gosf_dist, name).__name__ == name for name in gosf_dist.__all__)
