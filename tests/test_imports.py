"""Imports run one way, and reach another folder only through its list of names."""

import ast
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# Each may import only what stands before it.
ORDER = """
ensemble.draws ensemble.definition ensemble.integration ensemble.measurement
ensemble.counts ensemble.backends ensemble.sweeps
ensemble.stability ensemble.sensitivity ensemble.models ensemble.plot ensemble
fitting._text fitting._documents fitting._progress fitting._estimates fitting.targets
fitting.series.reading fitting.series
fitting.synthetic fitting.to_probes fitting.to_counts fitting.likelihood
fitting._fit_data fitting._saving fitting.plot fitting
popcycles
""".split()
ONE_MEMBER = ORDER[:4]


def modules():
    for path in sorted(
        p for top in ("ensemble", "fitting", "popcycles") for p in (ROOT / top).rglob("*.py")
    ):
        parts = path.relative_to(ROOT).with_suffix("").parts
        yield ".".join(parts).removesuffix(".__init__"), parts[:-1], path


MODULES = {name: (package, path) for name, package, path in modules()}


def imported_by(name):
    """What the module imports when it runs."""
    package, path = MODULES[name]
    tree = ast.parse(path.read_text("utf-8"))
    tree.body = [x for x in tree.body if not ast.unparse(x).startswith("if TYPE_CHECKING")]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            source = ".".join([*base, *filter(None, [node.module])])
            for alias in node.names:
                yield f"{source}.{alias.name}" if f"{source}.{alias.name}" in MODULES else source


def folder_of(name):
    return next(folder for folder in ORDER if f"{name}.".startswith(f"{folder}."))


@pytest.mark.parametrize("folder", ORDER)
def test_a_folder_imports_only_what_stands_before_it(folder):
    own = [name for name in MODULES if folder_of(name) == folder]
    assert own
    for name in own:
        for other in imported_by(name):
            if other in MODULES and folder_of(other) != folder:
                assert ORDER.index(folder_of(other)) < ORDER.index(folder), (name, other)
                assert other in ORDER or "._" not in other, (name, other)


def test_no_circle():
    graph = {name: set(imported_by(name)) & MODULES.keys() for name in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_one_member_knows_no_files_threads_or_compiler():
    barred = (
        "xarray",
        "pathlib",
        "threading",
        "concurrent",
        "rich",
        "llvmlite",
        "jax.experimental",
    )
    for name in MODULES:
        for other in imported_by(name):
            assert not other.startswith(("jax._src", "jax.experimental")), (name, other)
            assert not (folder_of(name) in ONE_MEMBER and other.startswith(barred)), (name, other)


def test_a_back_end_knows_no_ecology():
    for name in (name for name in MODULES if name.startswith("ensemble.backends")):
        assert not {"ensemble.integration", "ensemble.measurement"} & set(imported_by(name)), name
