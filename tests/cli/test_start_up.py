import os
import resource
import shutil
import subprocess
import sys
from itertools import islice
from pathlib import Path

import pytest

import streamnet
from streamnet.cli.compiling import NOTICE
from streamnet.learn.plan import SMALL_CELLS

HELP = """
import sys
from {} import main
sys.argv[1:] = {}
try:
    main()
finally:
    print(sorted({{"numpy", "numba", "polars", "scipy", "plotly"}} & sys.modules.keys()))
"""


@pytest.mark.parametrize(
    ("module", "arguments"),
    [
        ("streamnet.cli.main", ["--help"]),
        ("streamnet.cli.main", ["serve", "--help"]),
        ("streamnet_replay.cli", ["--help"]),
    ],
)
def test_help_imports_no_numerical_library(module, arguments):
    printed = subprocess.check_output([sys.executable, "-c", HELP.format(module, arguments)])
    assert b"Usage" in printed
    assert printed.splitlines()[-1] == b"[]"


@pytest.fixture
def small_run(tmp_path):
    """The command for a run, from `tmp_path`, on just enough events to need compiled loops."""
    rows = (f"{700 * row + row**2 % 613},n{row % 3}\n" for row in range(SMALL_CELLS))
    (tmp_path / "feed.csv").write_text("time,node\n" + "".join(rows))
    return sys.executable, "-u", "-m", "streamnet", "run", "feed.csv", "--half-life", "5m"


def test_a_second_run_compiles_nothing(small_run, tmp_path):
    for _ in range(2):
        done = subprocess.run(small_run, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert NOTICE not in done.stderr


def test_it_says_once_that_it_compiles_and_keeps_the_loops_without_a_home(small_run, tmp_path):
    """A file in the place of each cache folder stops root too, which permissions would not."""
    copy = tmp_path / "streamnet"
    shutil.copytree(Path(streamnet.__file__).parent, copy, ignore=lambda *_: ["__pycache__"])
    for folder in {path.parent for path in copy.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    kept = {key: value for key, value in os.environ.items() if "CACHE" not in key}
    env = kept | {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}

    def first_loops(word, count):
        """Stops the run early, since compiling every loop is slow. Returns files and stderr."""
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(small_run, cwd=tmp_path, env=env, **pipes) as process:
            lines = (line for line in process.stdout if line.startswith(f"[cache] data {word}"))
            files = [line.split("'")[1] for line in islice(lines, count)]
            process.kill()
            return files, process.stderr.read()

    saved, said = first_loops("saved", 3)
    assert said.count(NOTICE) == 1
    assert [Path(file).is_relative_to(tmp_path) for file in saved] == [True] * 3
    assert first_loops("loaded", 1)[0][0] in saved


def test_a_kernel_runs_although_the_disk_has_no_room_to_keep_it(tmp_path):
    script = tmp_path / "doubling.py"
    script.write_text(
        "from streamnet.model.kernels import kernel\nprint(kernel(lambda n: 2 * n)(21))\n"
    )

    def full_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    for limit in (full_disk, None):
        assert subprocess.check_output([sys.executable, script], preexec_fn=limit) == b"42\n"
