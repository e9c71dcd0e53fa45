"""A stdev beside a cov-mat."""

import pytest

import neqstack

NETWORK = """<gama-local><network><points-observations>
<point id="A" z="1" fix="z"/><point id="B" adj="z"/><height-differences>
<dh from="A" to="B" val="1" stdev="1"/><dh from="A" to="B" val="1.002" stdev="3"/>{}
</height-differences></points-observations></network></gama-local>"""


@pytest.mark.parametrize(
    ("matrix", "height"), [("", 2.0002), ('<cov-mat dim="2" band="0">1 1</cov-mat>', 2.001)]
)
def test_a_stdev_is_used_or_named(tmp_path, matrix, height):
    (path := tmp_path / "n.gkf").write_text(NETWORK.format(matrix))
    result = neqstack.adjust(path)
    assert result.points["z_m"][1].as_py() == pytest.approx(height, abs=1e-9)
    named = [each["what"] for each in result.summary["unused"]]
    assert ("stdev of <dh>" in named) == bool(matrix)
