"""Imports point one way, and the heavy ones wait until they are needed."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import statespace_ds as ds

PACKAGE = Path(ds.__file__).parent


def layers_imported(path, nodes):
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.level:
            target = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            yield (*target.relative_to(PACKAGE).parts, "the package")[0]


@pytest.mark.parametrize("layer", ["numerics", "core"])
def test_imports_point_one_way(layer):
    paths = list((PACKAGE / layer).rglob("*.py"))
    assert paths
    for path in paths:
        tree = ast.parse(path.read_text(encoding="utf-8"))
        # The classes' convenience methods may reach outward when they are called.
        nodes = ast.walk(tree) if layer == "numerics" else tree.body
        assert set(layers_imported(path, nodes)) <= {"numerics", layer}, path


def test_importing_is_light():
    heavy = ["control", "matplotlib", "pyuff", "h5py", "openpyxl", "tqdm", "scipy.signal"]
    code = f"import sys, statespace_ds; print([name for name in {heavy} if name in sys.modules])"
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=PACKAGE.parent
    )
    assert result.stdout.strip() == "[]"


def test_every_public_name_is_documented():
    for name in ds.__all__:
        item = getattr(ds, name)
        assert item.__doc__, name
        for member, value in vars(item).items() if isinstance(item, type) else ():
            if not member.startswith("_") and (callable(value) or isinstance(value, property)):
                assert getattr(item, member).__doc__, f"{name}.{member}"
