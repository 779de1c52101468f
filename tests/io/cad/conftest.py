import pytest


@pytest.fixture
def saved(tmp_path):
    """A function that saves text and returns the path."""

    def save(text, encoding="utf-8"):
        path = tmp_path / "surface"
        path.write_bytes(text.encode(encoding))
        return path

    return save
