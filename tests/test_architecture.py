"""The rules of docs/architecture.rst."""

import ast
import re
import subprocess
import sys
import textwrap
from collections import Counter
from pathlib import Path

import pytest

import statespace_ds as ds

PACKAGE = Path(ds.__file__).parent
ROOT = Path(__file__).parents[1]


def folders_imported(path, nodes, depth):
    """The first ``depth`` parts of each path that is imported from the package."""
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.level:
            source = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for name in node.names:
                yield "/".join((source / name.name).relative_to(PACKAGE).parts[:depth])


@pytest.mark.parametrize("layer", ["numerics", "core"])
def test_imports_point_one_way(layer):
    paths = list((PACKAGE / layer).rglob("*.py"))
    assert paths
    for path in paths:
        tree = ast.parse(path.read_text(encoding="utf-8"))
        # The classes' convenience methods may reach outward when they are called.
        nodes = ast.walk(tree) if layer == "numerics" else tree.body
        assert set(folders_imported(path, nodes, 1)) <= {"numerics", layer}, path


@pytest.mark.parametrize("base", ["numerics/linalg", "core/base"])
def test_the_base_imports_no_other_topic(base):
    imported = set()
    for path in (PACKAGE / base).rglob("*.py"):
        imported |= set(folders_imported(path, ast.walk(ast.parse(path.read_bytes())), 2))
    assert imported == {"numerics/linalg", base}


def test_no_folder_holds_more_than_15_files():
    files = [*PACKAGE.rglob("*.py"), *Path(__file__).parent.rglob("*.py")]
    counts = Counter(path.parent for path in files)
    assert {folder: count for folder, count in counts.items() if count > 15} == {}


def test_the_manual_names_every_folder():
    text = (ROOT / "docs" / "architecture.rst").read_text(encoding="utf-8")
    for path in PACKAGE.glob("*/*/__init__.py"):
        assert f"``{path.parent.name}``" in text


@pytest.mark.slow
def test_mypy_accepts_the_readme_and_rejects_a_misspelt_name(tmp_path):
    pytest.importorskip("mypy")
    text = (ROOT / "README.rst").read_text(encoding="utf-8")
    example = textwrap.dedent(re.search(r"python\n\n(.*?)\n\n\S", text, re.DOTALL)[1])
    script = tmp_path / "example.py"
    script.write_text(f"{example}\nds.ModalModle\n", encoding="utf-8")
    options = ["--follow-imports=silent", "--allow-untyped-defs", "--check-untyped-defs"]
    command = [sys.executable, "-m", "mypy", *options, str(script)]
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    errors = [line for line in result.stdout.splitlines() if "error:" in line]
    assert len(errors) == 1, result.stdout + result.stderr
    assert 'no attribute "ModalModle"' in errors[0]


def test_importing_is_light():
    heavy = ["control", "matplotlib", "pyuff", "h5py", "openpyxl", "tqdm", "scipy.signal"]
    heavy += ["numba", "pyNastran", "ansys", "xlrd"]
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
