"""What the IVS, the ILRS and early EUREF write, and matrices that are only a diagonal."""

from dataclasses import replace

import numpy as np
import pytest

from neqstack.formats.sinex.content import Matrix, Sinex
from neqstack.formats.sinex.equations import breaks_from, normals_from
from neqstack.network.source import Source
from tests.formats.sinex.equations.made import read, vector

LIST = """%=SNX 0.05 TST 96:098:40500 TST 96:077:00000 30:000:00000 R 00000 0 X
+FILE/COMMENT
 Kept by hand
 -FILE/COMMENT
+SOLUTION/DISCONTINUITY
 1111  A    1 R 00:000:00000 92:002:00000 A new rail
 1111  A    2 R 92:002:00000 00:000:00000
 2222  A    1 R 00:000:00000 93:001:00000 Vault repaired
 2222  A    2 R 93:001:00000 00:000:00000 Vault repaired
-SOLUTION/DISCONTINUITY
%ENDSNX
"""


def test_an_old_list_without_kinds(tmp_path):
    (tmp_path / "list").write_text(LIST)
    sinex = read(tmp_path / "list")
    assert sinex.comments == ("Kept by hand",) and sinex.end == np.datetime64("2030-01-01")
    assert sinex.discontinuities.remark[0] == "A new rail"
    breaks = breaks_from(sinex)
    np.testing.assert_array_equal(breaks.epoch, np.array(["1992-01-02", "1993-01-01"], "M8[s]"))
    assert breaks.point.tolist() == ["1111", "2222"] and not breaks.of_velocity.any()


@pytest.mark.parametrize("form", ["COVA", "INFO", "normals"])
def test_a_diagonal_matrix_stays_sparse_and_loses_its_constraints(form):
    random = np.random.default_rng(0)
    places = random.uniform(3e6, 4e6, (100, 3)).round(3)
    apriori = vector([f"{number:04}" for number in range(100)], places, sigma=0.01)
    weight, step = random.uniform(1e5, 1e6, 300), random.normal(0, 0.01, 300)
    total = weight + 0.01**-2
    sinex = Sinex(Source("a"), apriori=apriori)
    if form == "normals":
        rhs = replace(apriori, value=weight * step)
        sinex = replace(sinex, rhs=rhs, normal_matrix=Matrix("INFO", weight))
    else:
        estimate = replace(apriori, value=apriori.value + weight * step / total)
        matrix = Matrix(form, total if form == "INFO" else 1 / total)
        sinex = replace(sinex, estimate=estimate, estimate_matrix=matrix)
    system = normals_from(sinex)
    assert system.matrix.nnz < 3 * 300
    np.testing.assert_allclose(system.matrix.diagonal(), weight, rtol=1e-12)
    np.testing.assert_allclose(system.apriori + system.rhs / weight, apriori.value + step, 0, 1e-8)
