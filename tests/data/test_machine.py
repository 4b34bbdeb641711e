import subprocess
import sys

import pytest

from gadag_jax.data import machine


@pytest.mark.parametrize(
    ("membership", "folder", "files"),
    [
        ("0::/job/step", "job", {"memory.max": 900, "memory.current": 500, "memory.stat": "inactive_file 100"}),
        ("0::/unseen", "", {"memory.max": 900, "memory.current": 400}),
        ("3:cpu:/\n2:memory:/job", "memory/job", {"memory.limit_in_bytes": 900, "memory.usage_in_bytes": 400}),
    ],
)
def test_the_limit_of_a_container_or_job(tmp_path, monkeypatch, membership, folder, files):
    (tmp_path / folder / "step").mkdir(parents=True)
    (tmp_path / folder / "step/memory.max").write_text("max\n")
    for name, content in files.items():
        (tmp_path / folder / name).write_text(f"{content}\n")
    (tmp_path / "cgroup").write_text(membership)
    monkeypatch.setattr(machine, "_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    assert machine.available_bytes() == 500


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_ulimit(flag):
    code = "from gadag_jax.data.machine import available_bytes; print(available_bytes())"
    shown = subprocess.check_output(["bash", "-c", f'ulimit {flag} 200000; "$0" -c "$1"', sys.executable, code])
    assert 0 < int(shown) < 200_000 * 1024
