"""What each kind of table gives, and what it refuses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from neqstack.errors import InputError
from neqstack.formats.content import load
from neqstack.formats.tables import read_table
from neqstack.network.points import Role

LEVELLING = "from,to,dh_m,sigma_mm\nA,B,1,1\n"
COVARIANCE = "from,to,dx,dy,dz,cov_xx,cov_xy,cov_xz,cov_yy,cov_yz,cov_zz\n"
SIGMAS = "from,to,dx,dy,dz,sigma_x_mm,sigma_dy_m,sigma z (cm),corr_xy,corr_xz,corr_yz\n"
EQUATOR = 6378137.0


def test_levelling(read):
    table = read("from,to,dh,length_m,sigma_mm,group,setups\nA,B,1,500,,g,3\nB,C,2,,2,,4\n")
    assert_array_equal(table.length_km, [0.5, np.nan])
    assert_array_equal(table.sigma, [np.nan, 0.002])
    assert table.labels["group"].to_pylist() == ["g", None]
    assert dict(table.source.reading)["ignored columns"] == "setups"
    assert not table.geopotential
    assert not table.source.notices


def test_geopotential(read):
    table = read("from,to,dc_gpu,sigma_mgpu\nA,B,1.5,2\n")
    assert (table.geopotential, table.difference[0], table.sigma[0]) == (True, 1.5, 0.002)
    assert read("point,geopotential_gpu,sigma_gpu\nA,9,.1").sigma_geopotential[0] == 0.1


def test_baselines(read):
    table = read(COVARIANCE + "A,B,1,2,3,4,1,2,5,3,6\n")
    assert_array_equal(table.vector, [[1, 2, 3]])
    assert_array_equal(table.covariance, [[[4, 1, 2], [1, 5, 3], [2, 3, 6]]])
    in_mm = COVARIANCE.replace("cov_xx", "cov_xx [mm²]") + "A,B,1,2,3,4e6,1,2,5,3,6\n"
    assert_allclose(read(in_mm).covariance, table.covariance)
    table = read(SIGMAS + "A,B,1,2,3,1000,2,300,.5,.1,-.2\n")
    assert_allclose(table.covariance, [[[1, 1, 0.3], [1, 4, -1.2], [0.3, -1.2, 9]]])


def test_heights_and_roles(read):
    table = read("point,h_m,sigma_mm,role,gravity_mgal\nA,1,0,Fixed,981000\nB,2,,,\n")
    assert_array_equal(table.height, [1, 2])
    assert_array_equal(table.sigma_height, [0, np.nan])
    assert_allclose(table.gravity, [9.81, np.nan])
    assert table.role.tolist() == [Role.FIXED, Role.APPROXIMATE]
    assert read("point\nA 1\n").names.to_pylist() == ["A 1"]


def test_geodetic_positions_and_local_sigmas(read):
    table = read(
        "point,latitude_deg,longitude_deg,h_m,sigma_east_m,sigma_north_m,sigma_up_m\n"
        "A,0,90,10,1,2,3\nB,,,,,,\n"
    )
    assert table.height is None
    assert_allclose(table.position, [[0, EQUATOR + 10, 0], [np.nan] * 3], atol=1e-6)
    assert_allclose(table.covariance[0], np.diag([1, 9, 4]), atol=1e-12)
    table = read("point,lat,lon,height_m\nA,50,10,7\n")
    assert (table.position, table.height[0], table.latitude[0]) == (None, 7, 50)


def test_results_read_back(read):
    table = read(
        "point,x_m,y_m,z_m,sigma_x_m,sigma_y_m,sigma_z_m,lat_deg,lon_deg,h_m,"
        "sigma_east_m,sigma_north_m,sigma_up_m\nA,1,2,3,1,2,3,0,0,0,9,9,9\nB,4,5,6,0,0,0,0,0,0,0,0,0"
    )
    assert_array_equal(table.position, [[1, 2, 3], [4, 5, 6]])
    assert_array_equal(table.covariance, [np.diag([1, 4, 9]), np.zeros((3, 3))])
    assert table.height is None
    assert not table.source.notices
    assert_allclose(read("point,x,y,z,sigma_mm\nA,1,2,3,2").covariance, [4e-6 * np.eye(3)])


def test_a_point_listed_twice_alike(read):
    table = read("point,height\nB,1\nA,\nB,1\nC,3\nA,\n")
    assert table.names.to_pylist() == ["B", "A", "C"]
    assert table.lines.tolist() == [2, 3, 5]
    assert_array_equal(table.height, [1, np.nan, 3])
    assert "line 4: 'B' is also listed in line 2" in table.source.notices[0]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("from,to,dh,length_km,simga_mm\nA,B,1,1,1", "'simga_mm' was ignored"),
        ("from,to,dh,length_km,weight\nA,B,1,1,1", "'weight' was ignored"),
        ("from,to,dh,sigma_mm,length\nA,B,1,1,1", "'length' was ignored: it has no unit"),
        ("from,to,dc_gpu,sigma_mm\nA,B,1,1", "1 mm was taken as 0.001 gpu"),
        ("point,height,rolle\nA,1,fixed", "'rolle' was ignored"),
        ("point,geopotential_gpu,sigma_mm\nA,1,1", "'sigma_mm' was ignored"),
        ("point,x,y,lat,lon\nA,1,2,3,4", "needs all of x, y and z"),
        ("point,Kote\nA,1", "only the points' names"),
    ],
)
def test_notices(read, text, said):
    assert said in read(text).source.notices[0]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("from,to,sigma_mm\nA,B,1", 1, "missing: dh_m"),
        ("from,dh\nA,1", 1, "missing: to"),
        ("A,B,1\n", 1, "no header.*--columns"),
        ("from,to,dh\n\n", 1, "no rows"),
        ("from,to,dh,sigma\nA,B,1,1", 1, "no unit.*sigma=sigma_UNIT"),
        ("from,to,dh,length\nA,B,1,1", 1, "no unit.*length_km"),
        ("from,to,dh_yd\nA,B,1", 1, "unknown unit 'yd'.*Convert"),
        ("from,to,dh,sigma_km\nA,B,1,1", 1, "unknown unit"),
        ("from,to,dh,sigma (mm/√km)\nA,B,1,1", 1, "unknown unit"),
        ("from,to,dh_m,dh_mm\nA,B,1,1", 1, "both mean dh"),
        ("from,to,dh_m\n,,mm\nA,B,1", 2, "contradicts"),
        (LEVELLING + "B,C,abc,1", 3, "'abc', which is not a number"),
        (LEVELLING + "B,C,,1", 3, "dh_m is empty"),
        (LEVELLING + "B,C,NaN,1", 3, "not a finite number"),
        (LEVELLING + "B,C,1,inf", 3, "not a finite number"),
        (LEVELLING + "B,C,1e200,1", 3, "absurdly large"),
        (LEVELLING + "B,C,1,1e-200", 3, "absurdly small"),
        (LEVELLING + "B,C,1,0", 3, "must be positive"),
        (LEVELLING + "\n# remark\nB,C,1", 5, "expected 4 cells but found 3"),
        (LEVELLING + "B,C,1,5,1", 3, "expected 4 cells but found 5"),
        (LEVELLING + "B, B,1,1", 3, "from 'B' to itself"),
        (LEVELLING + "Total,,1,1", 3, "to is empty"),
        ('from,to,dh,note\nA,B,1,"open\nB,C,2,x\n', 2, "quote"),
        ("from to dh\nA B 1\nB C D 2\n", 3, "expected 3 cells"),
        (COVARIANCE + "A,B,1,2,3,1,2,0,1,0,1", 2, "not positive definite"),
        (COVARIANCE + "A,B,1,2,3,1,0,0,0,0,1", 2, "not positive definite"),
        (SIGMAS + "A,B,1,2,3,1,1,1,.9,.9,-.9", 2, "not positive definite"),
        ("from,to,dx,dy,dz\nA,B,1,2,3", 1, "missing: cov_xx"),
        ("from,to,dx,dy,dz,se_mm,sn_mm,su_mm\nA,B,1,2,3,1,1,1", 1, "east, north and up"),
        ("point,height,sigma_mm\nA,1,-1", 2, "cannot be negative"),
        ("point,height\nA,1\nA,2", 3, "conflicting control.*line 2"),
        ("point,role\nA,fixed\nA,datum", 3, "conflicting control"),
        ("point,role\nA,boss", 2, "unknown role"),
        ("point,x,y,z\nA,1,,3", 2, "all or none"),
        ("point,lat,lon\nA,100,0", 2, "within ±90"),
        ("point,gravity_mgal\nA,9.81", 2, "about 981,000 mgal"),
    ],
)
def test_errors_name_line_and_cause(read, text, line, cause):
    with pytest.raises(InputError, match=rf"^t\.csv, line {line}: .*{cause}"):
        read(text)


def test_bad_tables_in_memory():
    with pytest.raises(InputError, match="mine, line 2: dh is empty"):
        read_table({"from": [1, "A"], "to": [2, 3], "dh": np.array([1, np.nan])}, name="mine")
    for source in (5, {"from": [1], "to": [1, 2]}, {}, {"point": [[1]]}):
        with pytest.raises(InputError):
            read_table(source)


def test_real_networks(real_data):
    def real(path):
        table = read_table(load(real_data / path))
        assert table.source.notices == ()
        return table

    assert len(real("aarhus/levelling.csv").names) == 66
    assert real("aarhus/control.csv").sigma_height.tolist() == [0.001, 0.001, 0.001, 0]
    assert real("czech-gnss/baselines.csv").covariance.shape == (10137, 3, 3)
    assert real("denmark-pieces/levelling.csv").labels["date"][0].as_py().month == 6
    assert (real("stations/epn.csv").role == Role.DATUM).sum() == 49
