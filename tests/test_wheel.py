"""An editable install with every extra hides a file or a dependency that the wheel lacks."""

import ast
import re
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions, requires
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = [
    ROOT / name for name in PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
]


def test_the_wheel_holds_every_file_of_the_packages(tmp_path):
    build = sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert "streamnet/views/report/assets/page.html" in packed
    assert packed == {
        path.relative_to(package.parent).as_posix()
        for package in PACKAGES
        for path in package.rglob("[!.]*")
        if path.is_file() and "__pycache__" not in path.parts
    }


def brought_by(requirements):
    for requirement in map(Requirement, requirements or ()):
        if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
            yield canonicalize_name(requirement.name)
            yield from brought_by(requires(requirement.name))


def imported_on_loading(path):
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = (
                [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
            )
            yield from (name.partition(".")[0] for name in names)


def test_no_module_needs_an_extra_to_load():
    installed, owners = (
        set(brought_by(PROJECT["project"]["dependencies"])),
        packages_distributions(),
    )
    paths = [path for p in PACKAGES for path in p.rglob("*.py")]
    # These two are the protobuf extra's own. The others may import them only when they are needed.
    extra = "registry/protobuf.py", "registry/descriptors.py"
    paths = [path for path in paths if not path.as_posix().endswith(extra)]
    at_load = re.compile(r"^(from|import) .*registry\b.*\b(protobuf|descriptors)\b", re.MULTILINE)
    assert not [path for path in paths if at_load.search(path.read_text())]
    modules = {module for path in paths for module in imported_on_loading(path)}
    modules -= sys.stdlib_module_names | {package.name for package in PACKAGES}
    assert "numba" in modules
    assert {m for m in modules if installed.isdisjoint(map(canonicalize_name, owners[m]))} == set()
