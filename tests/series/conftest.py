import pytest

from fitting.series import read


@pytest.fixture
def text(tmp_path):
    """Reads a file whose lines are given with " / " between them."""

    def reading(content, *columns, **keywords):
        (tmp_path / "a.csv").write_text(content.replace(" / ", "\n"))
        return read(tmp_path / "a.csv", *columns, **keywords)

    return reading
