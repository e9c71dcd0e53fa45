import logging

import pytest

import neqstack

LEVELLED = {"dh_m": 1.0, "length_km": 1.0}
VECTOR = {"dx_m": 1.0, "dy_m": 2.0, "dz_m": 3.0} | {f"sigma_{axis}_mm": 1.0 for axis in "xyz"}


def table(links, values=LEVELLED):
    start, end = zip(*links, strict=True)
    return {"from": start, "to": end} | {key: [x] * len(links) for key, x in values.items()}


@pytest.fixture
def notices(caplog):
    def of(job, *inputs, **options):
        caplog.clear()
        logging.getLogger("neqstack").addHandler(caplog.handler)
        try:
            job(*inputs, **options)
        finally:
            logging.getLogger("neqstack").removeHandler(caplog.handler)
        return "\n".join(caplog.messages)

    return of


@pytest.mark.parametrize("job", [neqstack.adjust, neqstack.build])
@pytest.mark.parametrize("values", [LEVELLED, VECTOR])
def test_names_and_rows_are_listed(notices, job, values):
    first = table([("BM1", "Åby"), ("Åby", "bm 1"), ("BM1", "Åby"), ("bm 1", "Øby")], values)
    said = notices(job, first, table([("åby", "Øby"), ("bm 1", "Øby")], values))
    assert "'BM1' / 'bm 1'" in said and "'Åby' / 'åby'" in said and "Øby" not in said
    assert "2 exact duplicate rows" in said and "table 1, line 3 repeats line 1" in said
    assert "table 2, line 2 repeats line 4 of table 1" in said


def test_a_table_with_many_duplicates_is_named_once(notices):
    said = notices(neqstack.adjust, table([("A", "B")] * 16)).splitlines()[0]
    assert "15 exact duplicate rows" in said and said.count("table") == 1
    assert "line 12 repeats line 1, line 13 repeats line 1; and 3 more." in said

    pairs = [("A", "B"), ("B", "C")]
    said = notices(neqstack.adjust, table(pairs), table(pairs[::-1]))
    assert "in table 2, lines 1, 2 repeat lines 2, 1 of table 1." in said


def test_control_is_compared_with_the_observed_names(notices):
    control = {"point": ["A", "b"], "height_m": [0.0, 1.0]}
    said = notices(neqstack.adjust, table([("A", "B")]), control=control)
    assert "'B' / 'b'" in said and "nothing observes the control at b" in said


@pytest.mark.parametrize(
    "other", [{"date": ["2024-01-01", "2024-02-01"]}, {"length_km": [1, 2]}, {"dh_m": [1, 1.001]}]
)
def test_a_second_measurement_is_no_duplicate(notices, other):
    said = notices(neqstack.adjust, table([("A", "B")] * 2) | other)
    assert "duplicate" not in said and "differ only" not in said


@pytest.mark.parametrize(
    ("name", "other", "told"),
    [
        ("BM1", "\u0412\u041c1", "(Cyrillic \u0412, Cyrillic \u041c)"),
        ("Rp-07", "R\u04407", "(Cyrillic \u0440)"),
        ("\u0422\u04161", "\u03a4\u04161", "(Greek \u03a4)"),
        ("\u0412\u041c1", "\u0432\u043c1", "by case or spaces"),
        ("B1", "\u04111", None),
        ("a1", "\u03b11", None),
    ],
)
def test_twins_of_latin_letters(notices, name, other, told):
    said = notices(neqstack.adjust, table([(name, "X"), ("X", other)]))
    assert told in said if told else "differ only" not in said
