import pytest


@pytest.fixture
def put(tmp_path):
    """Write pieces of text or bytes to one file, and return its path."""

    def write(*pieces, name="data.uff"):
        path = tmp_path / name
        path.write_bytes(b"".join(p.encode() if isinstance(p, str) else p for p in pieces))
        return path

    return write
