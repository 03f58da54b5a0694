"""The default budget and thread count under control groups, ``ulimit`` and ``n_jobs``."""

import json
import math
import os
import subprocess
import sys
import threading
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from joblib import Parallel, delayed

from sketchkern.runtime import cgroups, machine, memory, siblings, threads

V1 = (
    "33 32 0:30 {top} /sys/fs/cgroup/cpu,cpuacct rw shared:9 - cgroup cgroup rw,cpu,cpuacct\n"
    "35 32 0:32 {top} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset\n"
    "36 32 0:33 {top} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
)
V2 = "42 32 0:39 {top} {point} rw shared:4 master:1 - cgroup2 cgroup2 rw,nsdelegate\n"
NO_LIMIT = 2**63 - 4096  # as version 1 writes it


def v1(folder, limit, used, stat="", quota=-1):
    return {
        f"sys/fs/cgroup/memory/{folder}/memory.limit_in_bytes": limit,
        f"sys/fs/cgroup/memory/{folder}/memory.usage_in_bytes": used,
        f"sys/fs/cgroup/memory/{folder}/memory.stat": stat,
        f"sys/fs/cgroup/cpu,cpuacct/{folder}/cpu.cfs_quota_us": quota,
        f"sys/fs/cgroup/cpu,cpuacct/{folder}/cpu.cfs_period_us": 1000,
    }


def v2(folder, limit, used, stat="", quota="max", high="max", point="sys/fs/cgroup"):
    files = {"max": limit, "high": high, "current": used, "stat": stat}
    return {f"{point}/{folder}/memory.{name}": value for name, value in files.items()} | {
        f"{point}/{folder}/cpu.max": f"{quota} 1000"
    }


def proc(groups, mounts=V2, top="/", point="/sys/fs/cgroup"):
    return {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts.format(top=top, point=point)}


SYSTEMS = {
    "container": (proc("0::/") | v2("", 9000, 5000, quota=1500), 4000, 2),
    "cache is room and shared memory is not": (
        proc("0::/")
        | v2("", 9000, 5000, "file 3000\nshmem 2000\ninactive_file 700\nactive_file 300"),
        5000, 64,
    ),
    "throttled before it is killed": (proc("0::/") | v2("", 9000, 5000, high=6000), 1000, 64),
    "over the limit": (proc("0::/") | v2("", "max", 5000, high=4000), 0, 64),
    "Slurm, where the job is fuller than its step": (
        proc("0::/slurm/job/step/task") | v2("slurm/job", 9000, 7000, quota=3000)
        | v2("slurm/job/step", 8000, 100, quota=5000) | v2("slurm/job/step/task", "max", 100)
        | v2("slurm/other", 10, 0, quota=1),
        2000, 3,
    ),
    "an unusual mount of one branch": (
        proc("0::/pod/a:b", top="/pod", point=r"/my\040groups")
        | v2("a:b", 700, 100, quota=200, point="my groups"),
        600, 1,
    ),
    "a mount of another branch": (
        proc("0::/mine", top="/other", point="/mnt") | v2("", 1, 0, quota=1, point="mnt"), None, 64
    ),
    "Slurm on a hybrid": (
        proc("4:memory:/job/step\n3:cpuset:/x\n2:cpu,cpuacct:/job/step\n0::/user", V1 + V2,
             point="/sys/fs/cgroup/unified")
        | v1("", NO_LIMIT, 10**6) | v1("job/step", NO_LIMIT, 10)
        | v1("job", 9000, 8000, "total_cache 5000\nactive_file 1\ntotal_active_file 2000", 4000),
        3000, 4,
    ),
    "Docker on version 1, under an ancestor out of sight": (
        proc("4:memory:/docker/a\n2:cpu,cpuacct:/docker/a", V1, top="/docker/a")
        | v1("", NO_LIMIT, 500, "hierarchical_memory_limit 2000", 2500),
        1500, 3,
    ),
    "a sandbox without mounts": (v1("", 900, 100), 800, 64),
    "no limits": (proc("0::/a") | v2("a", "max", 5000), None, 64),
    "no control groups": ({}, None, 64),
}  # fmt: skip


@pytest.fixture
def computer(tmp_path, monkeypatch):
    """Pretend to have 64 cores and a million free bytes, and no limits yet."""
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(machine, "_cpu_quota", cgroups.cpu_quota)
    monkeypatch.setattr(machine, "_ulimits", dict)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**6))
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    return tmp_path


@pytest.mark.parametrize(("files", "room", "cores"), SYSTEMS.values(), ids=SYSTEMS)
def test_control_groups(computer, files, room, cores):
    for name, content in files.items():
        (computer / name).parent.mkdir(parents=True, exist_ok=True)
        (computer / name).write_text(f"{content}\n")
    room = 10**6 if room is None else room
    assert (memory.free_memory(), threads.thread_count()) == (room, cores)
    assert memory.budget() == max(1, int(0.7 * room))


def test_cores_on_windows_and_macos(computer, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(os, "cpu_count", lambda: 12)
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: [0, 2, 4], raising=False)
    assert threads.thread_count() == 3
    monkeypatch.delattr(psutil.Process, "cpu_affinity")
    assert threads.thread_count() == 12


def test_threads_leave_most_of_the_address_space_to_arrays(computer, monkeypatch):
    monkeypatch.setattr(machine, "_ulimits", lambda: {"vms": 4 << 30})
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(vms=1 << 30))
    monkeypatch.setattr(machine, "memory_room", lambda: math.inf)
    assert threads.thread_count() == 8
    assert memory.free_memory() == (3072 - 256 - 8 * 128) << 20


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_a_command_keeps_within_ulimit(tmp_path, flag):
    def ridge(options):
        line = f'ulimit {flag} 1500000; exec "$0" -m sketchkern_cli ridge a.csv --json {options}'
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}  # it maps memory for each core
        return subprocess.run(
            ["sh", "-c", line, sys.executable],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )

    np.savetxt(tmp_path / "a.csv", np.random.default_rng(0).normal(size=(20_000, 3)), delimiter=",")
    refused = ridge("--solver direct")
    assert refused.returncode == 1
    assert "MB. " in refused.stderr.partition("the budget is")[2]
    assert json.loads(ridge("--solver cg").stdout)["converged"]  # all of K would not fit


def test_worker_threads_share_memory_and_cores(computer):
    def share(together):
        together.wait()
        found = memory.budget(), threads.thread_count()
        with memory.use_memory(5000), threads.use_threads(7):
            assert (memory.budget(), threads.thread_count()) == (5000, 7)
        return found

    def side_by_side(function, count):
        together = threading.Barrier(count, timeout=60)
        return Parallel(count, prefer="threads")(delayed(function)(together) for _ in range(count))

    assert side_by_side(share, 1) == [(700_000, 64)]
    assert side_by_side(share, 4) == [(175_000, 16)] * 4
    assert side_by_side(lambda _: side_by_side(share, 4), 2) == [[(87_500, 8)] * 4] * 2


WORKERS = """
import sys
from joblib import Parallel, delayed

def share():
    from sketchkern.runtime import machine, memory, threads
    machine.memory_room, machine.cores = lambda: 6000, lambda: 6
    return memory.free_memory(), threads.thread_count()

for n_jobs in (3, 2):
    print(*set(Parallel(n_jobs, backend=sys.argv[1])(delayed(share)() for _ in range(6))))
print(share())
"""


@pytest.mark.parametrize("backend", ["loky", *["multiprocessing"] * (sys.platform == "linux")])
def test_worker_processes_share_memory_and_cores(backend):
    environment = os.environ | {"OMP_NUM_THREADS": "6"}
    out = subprocess.check_output([sys.executable, "-c", WORKERS, backend], env=environment)
    assert out.decode().splitlines() == ["(2000, 2)", "(3000, 3)", "(6000, 6)"]
    assert siblings.processes() == 1
