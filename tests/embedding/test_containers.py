"""The limits of containers and schedulers, read from made-up trees of control groups."""

import math
import runpy

import pytest
from threadpoolctl import threadpool_limits

import wavecore as wc
from wavecore import _cgroups, _native
from wavecore._engine import budget

MB = 10**6
UNLIMITED_V1 = 9223372036854771712


@pytest.fixture
def confine(tmp_path, monkeypatch):
    """Puts the process in a made-up group. `top` is the highest group that the mounts show."""
    monkeypatch.setattr(_cgroups, "PROCESS", tmp_path)

    def make(version, files, group="/job/step", top="/"):
        root = tmp_path / "control groups"
        point = str(root).replace(" ", r"\040")
        groups, mounts = [f"0::{group}"], ["22 1 8:1 / / rw - ext4 /dev/sda1 rw"]
        if version == 1:
            # As on most such systems, an empty tree of version 2 is mounted too.
            groups = [f"4:memory:{group}", "3:cpuset:/other", f"2:cpu,cpuacct:{group}", "0::/"]
            mounts.append(f"30 22 0:30 / {point}/unified rw - cgroup2 cgroup2 rw")
            for name in "cpuset", "cpu,cpuacct", "memory":
                mounts.append(f"31 22 0:31 {top} {point}/{name} rw shared:9 - cgroup cgroup rw,{name}")
        else:
            mounts.append(f"30 22 0:30 {top} {point} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate")
        (tmp_path / "cgroup").write_text("\n".join(groups) + "\n")
        (tmp_path / "mountinfo").write_text("\n".join(mounts) + "\n")
        for name, content in files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(f"{content}\n")

    return make


def memory(version, folder, limit, used, cache=0):
    """The files of one group. `used` leaves out the cache."""
    if version == 1:
        stat = f"inactive_file 1\ntotal_inactive_file {cache // 4}\ntotal_active_file {cache - cache // 4}"
        files = {"limit_in_bytes": limit or UNLIMITED_V1, "usage_in_bytes": used + cache, "stat": stat}
        folder = f"memory/{folder}"
    else:
        stat = f"anon {used}\ninactive_file {cache // 4}\nactive_file {cache - cache // 4}"
        files = {"max": limit or "max", "high": "max", "current": used + cache, "stat": stat}
    return {f"{folder}/memory.{name}": content for name, content in files.items()}


def cpu(version, folder, cores):
    quota = cores and round(cores * 50_000)
    if version == 2:
        return {f"{folder}/cpu.max": f"{quota or 'max'} 50000"}
    folder = f"cpu,cpuacct/{folder}"
    return {f"{folder}/cpu.cfs_quota_us": quota or -1, f"{folder}/cpu.cfs_period_us": 50_000}


@pytest.mark.parametrize("version", [1, 2])
class TestEachVersion:
    def test_other_processes_count_but_cached_files_do_not(self, confine, version):
        confine(version, memory(version, "job/step", 500 * MB, 400 * MB, cache=90 * MB))
        assert budget.available() == 100 * MB

    @pytest.mark.parametrize("own_limit", [None, 300 * MB])
    def test_a_higher_group_may_be_the_tightest(self, confine, version, own_limit):
        own = memory(version, "job/step", own_limit, 10 * MB)
        confine(version, own | memory(version, "job", 900 * MB, 850 * MB))
        assert budget.available() == 50 * MB

    @pytest.mark.parametrize(("group", "top"), [("/", "/"), ("/pods/a:b", "/pods/a:b")])
    def test_a_container_sees_its_own_group_as_the_root(self, confine, version, group, top):
        confine(version, memory(version, ".", 80 * MB, 20 * MB) | cpu(version, ".", 3), group, top)
        assert (budget.available(), _cgroups.cpu_quota()) == (60 * MB, 3)

    @pytest.mark.parametrize(("group", "top"), [("/job", "/other"), ("/../job", "/")])
    def test_limits_of_a_group_that_is_not_ours_are_ignored(self, confine, version, group, top):
        confine(version, memory(version, ".", MB, 0) | cpu(version, ".", 1), group, top)
        assert _cgroups.free_memory(0) == _cgroups.cpu_quota() == math.inf

    def test_a_group_may_set_no_limit(self, confine, version):
        confine(version, memory(version, "job/step", None, MB) | cpu(version, "job/step", None))
        assert _cgroups.free_memory(0) > 1e18
        assert _cgroups.cpu_quota() == math.inf

    def test_a_group_over_its_limit_has_nothing_free(self, confine, version):
        confine(version, memory(version, "job", 100 * MB, 101 * MB))
        assert budget.available() == 0

    def test_a_run_that_the_group_cannot_hold_is_refused(self, confine, version):
        confine(version, memory(version, "job", 8000 * MB, 7950 * MB))
        with pytest.raises(wc.ModelError, match=r"50\.0 MB is free"):
            wc.simulate(wc.Model({"u": "-u"}), wc.Grid(0, 1, n=10_000), {"u": 1}, 1, save=1000)

    @pytest.mark.skipif(not _native.core.OPENMP, reason="This build has one thread.")
    @pytest.mark.parametrize(
        ("cores", "chosen", "threads"), [(0.2, "", 1), (2.5, "", 3), (64, "", 8), (None, "", 8), (2, "8", 8)]
    )
    def test_default_threads_keep_to_the_quota(self, confine, monkeypatch, version, cores, chosen, threads):
        confine(version, cpu(version, "job", cores) | cpu(version, "job/step", 100))
        monkeypatch.setenv("OMP_NUM_THREADS", chosen)
        core = _native.core
        try:
            core.limit_default_threads(1024)
            runpy.run_path(_native.__file__)
            with threadpool_limits(8, user_api="openmp"):
                assert (core.usable_threads(0), core.usable_threads(5)) == (threads, 5)
        finally:
            monkeypatch.undo()
            core.limit_default_threads(1024)
            runpy.run_path(_native.__file__)


def test_the_limit_at_which_a_group_is_throttled_counts(confine):
    confine(2, memory(2, "job", 900 * MB, 10 * MB) | {"job/memory.high": 70 * MB})
    assert budget.available() == 60 * MB


def test_version_1_reports_a_limit_that_is_out_of_sight(confine):
    stat = {"memory/./memory.stat": f"hierarchical_memory_limit {70 * MB}"}
    confine(1, memory(1, ".", None, 10 * MB) | stat, "/job/step", "/job/step")
    assert budget.available() == 60 * MB


def test_the_process_itself_counts_where_the_group_gives_no_usage(confine):
    confine(2, {"job/memory.max": 100 * MB})
    assert _cgroups.free_memory(30 * MB) == 70 * MB


def test_a_system_without_control_groups_has_no_limit(confine):
    assert _cgroups.free_memory(0) == _cgroups.cpu_quota() == math.inf
