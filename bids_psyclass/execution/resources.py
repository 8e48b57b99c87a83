"""How many workers this process may start."""

import os
from collections.abc import Iterator
from pathlib import Path

import joblib

_BYTES_A_WORKER = 1 << 30


def usable_cores(system: Path = Path("/")) -> int:
    """Count the cores that the machine, its cgroups and the SLURM job allow, and that their memory can feed."""
    cores, memory = [joblib.cpu_count()], [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    cores += _slurm("CPUS_PER_TASK")
    memory += [megabytes << 20 for megabytes in _slurm("MEM_PER_NODE")]
    granted = [*_slurm("CPUS_PER_TASK"), *_slurm("CPUS_ON_NODE"), min(cores)][0]
    memory += [granted * megabytes << 20 for megabytes in _slurm("MEM_PER_CPU")]
    for folder in _cgroups(system):
        memory += _stated(folder / "memory.max") + _stated(folder / "memory.limit_in_bytes")
        quota = _stated(folder / "cpu.max") or _stated(folder / "cpu.cfs_quota_us") + _stated(
            folder / "cpu.cfs_period_us"
        )
        if len(quota) > 1:
            cores.append(-(-quota[0] // quota[1]))
    return max(1, min(*cores, min(memory) // _BYTES_A_WORKER))


def _cgroups(system: Path) -> Iterator[Path]:
    """Yield this process's cgroup folders and their parents, of either version. A limit is often set on a parent."""
    top, listed = system / "sys/fs/cgroup", system / "proc/self/cgroup"
    yield from (top, top / "memory")
    if not os.access(listed, os.R_OK):
        return
    for line in listed.read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        cgroup = Path(path.lstrip("/"))
        yield from (top / controllers / folder for folder in (cgroup, *cgroup.parents))


def _stated(path: Path) -> list[int]:
    return _numbers(path.read_text()) if os.access(path, os.R_OK) else []


def _slurm(name: str) -> list[int]:
    return _numbers(os.environ.get(f"SLURM_{name}", ""))


def _numbers(text: str) -> list[int]:
    return [int(word) for word in text.split() if word.isdigit() and int(word) > 0]
