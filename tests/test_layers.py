import ast
from graphlib import TopologicalSorter
from pathlib import Path

import apportion

LAYERS = [
    ["cli", "__main__"],
    ["studies"],
    ["forecasting", "ordering", "portfolio", "stages", "sites"],
    ["market"],
    ["planning"],
    ["inputs"],
    ["forecasts"],
    ["robust"],
    ["console"],
    ["pages"],
    ["tables"],
    ["core"],
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
ROOT = Path(apportion.__file__).parent


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_down():
    upward = [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in ROOT.rglob("*.py")
        for name in imported(path)
        if name.startswith("apportion.")
        and DEPTH.get(name.split(".")[1], -1) < DEPTH[Path(path.relative_to(ROOT).parts[0]).stem]
    ]
    assert not upward


def test_no_modules_import_each_other():
    paths = {
        ".".join(p.relative_to(ROOT.parent).with_suffix("").parts): p for p in ROOT.rglob("*.py")
    }
    needs = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imported(path)}
        for module, path in paths.items()
    }
    assert set(TopologicalSorter(needs).static_order()) >= paths.keys()
