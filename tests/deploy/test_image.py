"""The steps of the image that need no container engine."""

import os
import re
import runpy
import shutil
import subprocess


def test_the_warm_up_runs_every_command_and_the_service(deploy, capsys):
    runpy.run_path(str(deploy / "image/warm_up.py"), run_name="__main__")
    learnt, _, events = capsys.readouterr().out.split()[-4:-1]
    assert learnt == events != "0"


def test_the_entrypoint_copies_the_kernels_and_becomes_the_command(deploy, tmp_path):
    for folder in ("bin", "kernels/filters"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "kernels/filters/update.nbi").write_text("compiled")
    entrypoint = shutil.copy(deploy / "image/entrypoint", tmp_path / "bin")
    command = [entrypoint, "sh", "-c", 'echo $$; cat "$NUMBA_CACHE_DIR/filters/update.nbi"']
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "the cache")}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as process:
        # The same process id means that SIGTERM reaches the service.
        assert process.stdout.read().split() == [str(process.pid), "compiled"]


def test_the_image_installs_the_extras_that_are_asked_for(deploy, succeeds):
    stage = (deploy / "image/Dockerfile").read_text().partition("AS build")[2].partition("FROM")[0]
    (default,) = re.findall(r'^ARG EXTRAS="(.*)"', stage, re.M)
    (wanted,) = re.findall(r"constraints\.txt (\S+)", stage)
    for extras, installed in ((default, "/source[protobuf]"), ("", "/source")):
        assert succeeds("/bin/sh", "-c", f"printf %s {wanted}", env={"EXTRAS": extras}) == installed
