import os
import subprocess
import sys

PROGRAM = """
from typing import NamedTuple
from streamnet.model.kernels import kernel

class {name}(NamedTuple):
    value: int

@kernel
def doubled(pair):
    return 2 * pair.value

print(doubled({name}(21)))
"""


def test_a_cache_that_names_a_class_of_an_older_version_is_compiled_again(tmp_path):
    for name in ("Before", "After"):
        (tmp_path / "program.py").write_text(PROGRAM.format(name=name))
        printed = subprocess.check_output(
            [sys.executable, "-B", "-c", "import program"],
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        )
        assert printed.strip() == b"42"
