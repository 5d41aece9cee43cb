"""The folders keep to their jobs and to themselves, and all of them are installed."""

import ast
import importlib.util
from pathlib import Path

import networkx as nx
import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "core": set(),
    "abinitio": {"core"},
    "spinmodels": {"core"},
    "mapping": {"core", "abinitio", "spinmodels"},
    "montecarlo": {"core", "spinmodels"},
    "llg": {"core", "spinmodels"},
    "relax": {"core", "spinmodels"},
}
# Lowest first. Each may import those before it, and the modules that lie directly in abinitio/.
ABINITIO_LAYERS = [
    "atom",
    "scattering",
    "structure",
    "structure_files",
    "geometry",
    "premises",
    "green",
    "scf",
    "host",
    "cluster",
    "periodic",
    "rashba",
]
NAMED_TUPLE_MEMBERS = {"_asdict", "_field_defaults", "_fields", "_make", "_replace"}


def nodes_of(text):
    return list(ast.walk(ast.parse(text)))


@pytest.fixture(scope="module")
def trees():
    """The nodes of each module's syntax tree, by its path from the top of the repository."""
    files = [path for folder in [*MAY_IMPORT, "app"] for path in sorted((ROOT / folder).rglob("*.py"))]
    return {path.relative_to(ROOT): nodes_of(path.read_text(encoding="utf-8")) for path in files}


def module_name(path):
    parts = [part for part in path.with_suffix("").parts if part != "__init__"]
    return ".".join(["spinkkr", *(parts[1:] if parts[0] == "app" else parts)])


def imports(trees):
    """Yields the importing file, the imported file and the full name, wherever the import stands."""
    files = {module_name(path): path for path in trees}
    for path, tree in trees.items():
        for node in tree:
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            else:
                names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for name in names:
                if name.split(".")[0] == "spinkkr":
                    yield path, files.get(name) or files[name.rpartition(".")[0]], name


def circles(trees):
    """The circles of imports among the entries of each folder, where a sub-folder counts as one entry."""
    graph = nx.DiGraph()
    for source, target, _ in imports(trees):
        # The lazy exports of `spinkkr` name the modules beside them, which in turn read its version.
        is_export = target == Path("app/__init__.py") and source.parent == target.parent
        if source != target and not is_export:
            depth = 1 + next(n for n, part in enumerate(source.parts) if part != target.parts[n])
            graph.add_edge("/".join(source.parts[:depth]), "/".join(target.parts[:depth]))
    return sorted(sorted(group) for group in nx.strongly_connected_components(graph) if len(group) > 1)


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE_MEMBERS


def is_own(owner):
    return ast.unparse(owner) in ("self", "cls", "super()")


def private_names_defined(tree):
    for node in tree:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and is_own(node.value):
            yield node.attr


def trespasses(trees):
    """Each use of a private name that belongs to another top folder.

    The type of an object is not known here. So an attribute is taken as another folder's if that one defines
    the name and the user's folder does not.
    """
    found, owners = [], {}
    for source, target, name in imports(trees):
        if source.parts[0] != target.parts[0] and any(map(is_private, name.split("."))):
            found.append(f"{source}: {name}")
    for path, tree in trees.items():
        for name in filter(is_private, private_names_defined(tree)):
            owners.setdefault(name, set()).add(path.parts[0])
    for path, tree in trees.items():
        for node in tree:
            if isinstance(node, ast.Attribute) and path.parts[0] not in owners.get(node.attr, path.parts[:1]):
                found.append(f"{path}: {ast.unparse(node)}")
    return sorted(set(found))


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_it_may(trees, folder):
    found = {target.parts[0] for source, target, _ in imports(trees) if source.parts[0] == folder}
    assert found - {folder} <= MAY_IMPORT[folder]
    assert "core" in found


def test_no_folders_import_each_other_in_a_circle(trees):
    assert circles(trees) == []


def test_the_layers_of_abinitio_import_only_downwards(trees):
    layer = {path: path.parts[1] for path in trees if path.parts[0] == "abinitio" and len(path.parts) > 2}
    assert set(layer.values()) == set(ABINITIO_LAYERS)
    height = {path: ABINITIO_LAYERS.index(name) for path, name in layer.items()}
    upwards = [
        f"{source}: {name}"
        for source, target, name in imports(trees)
        if source in height and height.get(target, 0) > height[source]
    ]
    assert upwards == []


def test_no_folder_uses_the_private_names_of_another(trees):
    assert trespasses(trees) == []


def test_hidden_circles_and_trespasses_are_found():
    sources = {
        "core/a/one.py": "if TYPE_CHECKING:\n    from spinkkr.core.b.two import Two",
        "core/a/three.py": "_LIMIT = 3",
        "core/b/two.py": "class Two:\n    def _grow(self):\n        from spinkkr.core.a import three",
        "llg/four.py": "from spinkkr.core.a.three import _LIMIT\ntwo._grow()\nrow._replace()",
    }
    trees = {Path(name): nodes_of(text) for name, text in sources.items()}
    assert circles(trees) == [["core/a", "core/b"]]
    assert trespasses(trees) == ["llg/four.py: spinkkr.core.a.three._LIMIT", "llg/four.py: two._grow"]


def test_every_module_is_installed(trees):
    assert [path for path in trees if importlib.util.find_spec(module_name(path)) is None] == []
