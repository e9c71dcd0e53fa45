import pytest

from neqstack.errors import UnsolvableError
from neqstack.normals import cgroups, memory
from neqstack.normals.memory import size_text


@pytest.mark.parametrize(
    ("size", "text"),
    [(500e6, "500 MB"), (999.4e6, "999 MB"), (999.7e6, "1.0 GB"), (6e9, "6.0 GB")],
)
def test_sizes_are_written_without_an_exponent(size, text):
    assert size_text(size) == text


V2 = {"memory.max": 900e6, "memory.current": 700e6}
V2["memory.stat"] = "anon 600000000\nactive_file 40000000\ninactive_file 60000000\n"
V1 = {"memory.limit_in_bytes": 900e6, "memory.usage_in_bytes": 700e6}
V1["memory.stat"] = "inactive_file 5\ntotal_active_file 40000000\ntotal_inactive_file 60000000\n"
FREE_V2 = V2 | {"memory.max": "max\n"}
FREE_V1 = V1 | {"memory.limit_in_bytes": 2**63 - 4096}


@pytest.mark.parametrize(
    ("membership", "groups", "limited"),
    [
        ("0::/\n", {"": V2}, True),
        ("0::/job/step\n", {"job": V2, "job/step": FREE_V2}, True),
        ("0::/job\n", {"job": FREE_V2, "other": V2}, False),
        ("5:cpu:/\n4:memory:/docker/hidden\n0::/\n", {"memory": V1}, True),
        ("4:memory:/job\n", {"memory": FREE_V1, "memory/job": V1}, True),
        ("4:memory:/\n", {"memory": FREE_V1}, False),
        ("nonsense", {}, False),
    ],
)
def test_a_containers_limit_is_heeded(tmp_path, monkeypatch, membership, groups, limited):
    """900 MB less 700 MB in use, of which 100 MB are cached files."""
    files = {f"sys/fs/cgroup/{g}/{name}": x for g in groups for name, x in groups[g].items()}
    for name, value in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(value if isinstance(value, str) else f"{int(value)}\n")
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(memory, "available", lambda: 8 * 10**9)
    memory.require_memory(299 * 10**6, 1000)
    said = "container or batch job has 300 MB" if limited else r"machine has 8\.0 GB"
    with pytest.raises(UnsolvableError, match=said):
        memory.require_memory(301 * 10**6 if limited else 9 * 10**9, 1000)
