import pytest

from neqstack.normals.memory import size_text


@pytest.mark.parametrize(
    ("size", "text"),
    [(500e6, "500 MB"), (999.4e6, "999 MB"), (999.7e6, "1.0 GB"), (6e9, "6.0 GB")],
)
def test_sizes_are_written_without_an_exponent(size, text):
    assert size_text(size) == text
