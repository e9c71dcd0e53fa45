import json
import random

import numpy as np
import pytest

from neqstack.errors import InputError
from neqstack.formats.sinex import describe_sinex
from tests.formats.sinex.samples import COVARIANCE, HEADER, block, read, solution, triangle, vector

TEXT = solution()
LINES = TEXT.splitlines()
ESTIMATE = LINES.index("+SOLUTION/ESTIMATE") + 3  # the numbers of the blocks' first rows
MATRIX = LINES.index("+SOLUTION/MATRIX_ESTIMATE L COVA") + 3


@pytest.mark.parametrize(
    ("line", "edit", "cause"),
    [
        (MATRIX + 2, lambda row: row[:-4], "cut short"),
        (MATRIX + 2, lambda row: row[:-1], "cut short"),
        (MATRIX + 2, lambda row: row[:-2], "cut short"),
        (MATRIX + 2, lambda row: row[:12], "cut short"),
        (MATRIX + 2, lambda row: row[:13] + "NaN".rjust(21) + row[34:], "finite numbers"),
        (MATRIX + 2, lambda row: row[:13] + "1E999".rjust(21) + row[34:], "finite numbers"),
        (MATRIX + 2, lambda row: row.replace(".", ","), "finite numbers"),
        (MATRIX + 2, lambda row: "     7" + row[6:], "out of range"),
        (MATRIX + 2, lambda row: "     0" + row[6:], "out of range"),
        (MATRIX + 2, lambda row: "9" * 40 + row[6:], "out of range"),
        (MATRIX + 2, lambda row: LINES[MATRIX], "second time"),
        (MATRIX + 2, lambda row: "     1     2" + row[12:34], "mirror"),
        (MATRIX, lambda row: row[:13] + "-" + row[14:], "negative"),
        (MATRIX - 2, lambda row: row[:-5], "COVA, CORR"),
        (ESTIMATE + 1, lambda row: row[:60], "cut short"),
        (ESTIMATE + 1, lambda row: row[:-4], "cut short"),
        (ESTIMATE + 1, lambda row: row[:-1], "cut short"),
        (ESTIMATE + 1, lambda row: row[:47] + "nan".rjust(21) + row[68:], "not a finite number"),
        (ESTIMATE + 1, lambda row: row.replace("24:014", "23:366"), "not an epoch"),
        (ESTIMATE + 1, lambda row: row.replace(":43200", ":93200"), "not an epoch"),
        (ESTIMATE + 1, lambda row: row.replace("STAY", "STAX"), "parameter STAX ALIC A already"),
        (ESTIMATE + 1, lambda row: "     1" + row[6:], "index 1 already"),
        (ESTIMATE + 1, lambda row: " 99999" + row[6:], "out of the range"),
        (1, lambda row: row[:30], "header"),
    ],
)
def test_a_bad_line_is_named(line, edit, cause):
    lines = LINES.copy()
    lines[line - 1] = edit(lines[line - 1])
    with pytest.raises(InputError, match=rf"^day.snx, line {line}: .*{cause}"):
        read("\n".join(lines))


def test_a_file_cut_anywhere_is_refused_or_gives_a_notice():
    for end in range(0, len(TEXT) - 1, 7):
        try:
            assert read(TEXT[:end]).source.notices
        except InputError as error:
            assert str(error).startswith("day.snx, line ")


def test_a_closed_but_incomplete_matrix_carries_its_defect():
    sinex = read(solution(triangle(COVARIANCE[:3, :3])))
    assert sinex.estimate_matrix.defect.startswith(f"day.snx, line {MATRIX + 3}: ")
    assert "3 of its 6 parameters" in sinex.estimate_matrix.defect
    assert sinex.source.notices == (sinex.estimate_matrix.defect,)


@pytest.mark.parametrize(("old", "new"), [("%ENDSNX", ""), ("00006", "00007"), ("00006", "9" * 15)])
def test_harmless_faults_are_notices(old, new):
    (notice,) = read(TEXT.replace(old, new)).source.notices
    assert notice.startswith("day.snx: ")


def test_two_files_in_one_are_refused():
    with pytest.raises(InputError, match="second SINEX file"):
        read(TEXT + TEXT)


def test_a_large_matrix_that_is_nearly_empty_stays_sparse():
    indices = range(1, 20_002)
    rows = "".join(f" {i} STAX P{i} A 1 24:014:43200 m 2 1.0 1.0\n" for i in indices)
    diagonal = "".join(f" {i} {i} 1.0\n" for i in indices)
    assert read(solution(diagonal, estimate=rows)).estimate_matrix.values.shape == (20_001,)
    values = read(solution(diagonal + " 2 1 0.5\n", estimate=rows)).estimate_matrix.values
    assert (values.nnz, values[0, 1], values[1, 0]) == (20_003, 0.5, 0.5)
    with pytest.raises(InputError, match=r"\(1, 2\) contradicts"):
        read(solution(diagonal + " 2 1 0.5\n 1 2 0.4\n", estimate=rows))
    with pytest.raises(InputError, match=r"\(2, 1\) is given a second"):
        read(solution(diagonal + " 2 1 0.5\n 2 1 0.5\n", estimate=rows))


def test_mutations_give_a_result_or_an_input_error():
    extra = block("SOLUTION/APRIORI", vector([3, 4, 5]))
    extra += block("SOLUTION/MATRIX_APRIORI U CORR", triangle(np.eye(3), "U"))
    original = solution(extra=extra).encode()
    pieces = [b"", b"\n", b"\r", b"\0", b"\xff", b"9" * 30, b"\x1c", "²".encode(), HEADER.encode()]
    pieces += [bytes([byte]) for byte in b" \t-+*%.:0E9"]
    chance = random.Random(3)
    for _ in range(1000):
        data = bytearray(original)
        for _ in range(chance.randint(1, 3)):
            place = chance.randrange(len(data))
            data[place : place + chance.choice([0, 1, 1, 5, 80])] = chance.choice(pieces)
        try:
            json.dumps(describe_sinex(read(bytes(data))), allow_nan=False)
        except InputError as error:
            assert str(error).startswith("day.snx, line ")
