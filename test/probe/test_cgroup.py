"""Files as the kernel's documentation gives them. The workers' tests use a real cgroup."""

import pytest

from celery_operator_probe.support.cgroup import find_cgroup

POD = "/kubepods/burstable/pod1/abc"
VERSION_2 = {
    "memory.max": "1000\n",
    "memory.current": "900\n",
    "memory.stat": "anon 500\nfile 300\nshmem 40\nactive_file 100\ninactive_file 160\n"
    "slab_reclaimable 90\n",
    "cpu.max": "150000 100000\n",
    "cpu.stat": "usage_usec 2500000\nuser_usec 2000000\n",
}
VERSION_1 = {
    "memory/memory.limit_in_bytes": "1000\n",
    "memory/memory.stat": "rss 1\ntotal_cache 300\ntotal_rss 510\ntotal_shmem 40\n",
    "cpu,cpuacct/cpu.cfs_quota_us": "150000\n",
    "cpu,cpuacct/cpu.cfs_period_us": "100000\n",
    "cpu,cpuacct/cpuacct.usage": "2500000000\n",
}


def cgroup_of(folder, membership, mounts, files):
    lines = [
        f"3{index} 27 0:33 {root} {folder}/{at} ro,nosuid shared:9 - {kind} cgroup {options}\n"
        for index, (root, at, kind, options) in enumerate(mounts)
    ]
    mountinfo = "".join(["1 0 0:1 / / rw - overlay  rw,lowerdir=/a\n", *lines])
    for path, text in {"cgroup": membership, "mountinfo": mountinfo, **files}.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_text(text)
    return find_cgroup(str(folder))


def version_1(folder, files):
    mounts = [
        (POD, "memory", "cgroup", "rw,memory"),
        (POD, "cpu,cpuacct", "cgroup", "rw,cpu,cpuacct"),
        ("/", "unified", "cgroup2", "rw"),
    ]
    return cgroup_of(folder, f"4:memory:{POD}\n2:cpu,cpuacct:{POD}\n0::/\n", mounts, files)


def version_2(folder, files):
    return cgroup_of(folder, "0::/\n", [("/", "", "cgroup2", "rw,nsdelegate")], files)


def privileged_version_2(folder, files):
    below = {f"{POD[1:]}/{name}": text for name, text in files.items()}
    return cgroup_of(folder, f"0::{POD}\n", [("/", "", "cgroup2", "rw")], below)


@pytest.mark.parametrize(
    ("find", "files"),
    [(version_1, VERSION_1), (version_2, VERSION_2), (privileged_version_2, VERSION_2)],
)
def test_limits_and_use(tmp_path, find, files):
    cgroup = find(tmp_path, files)
    assert (cgroup.memory_limit(), cgroup.memory_used()) == (1000, 550)
    assert (cgroup.cpu_limit(), cgroup.cpu_seconds()) == (1.5, 2.5)


@pytest.mark.parametrize(
    ("find", "files"),
    [
        (
            version_1,
            {
                **VERSION_1,
                "memory/memory.limit_in_bytes": "9223372036854771712\n",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1\n",
            },
        ),
        (version_2, {**VERSION_2, "memory.max": "max\n", "cpu.max": "max 100000\n"}),
    ],
)
def test_no_limits(tmp_path, find, files):
    cgroup = find(tmp_path, files)
    assert (cgroup.memory_limit(), cgroup.cpu_limit()) == (None, None)


@pytest.mark.parametrize("files", [{}, {**VERSION_2, "memory.current": ""}])
def test_one_that_cannot_be_read_is_none(tmp_path, files):
    assert version_2(tmp_path, files) is None
    assert find_cgroup(str(tmp_path / "nowhere")) is None
