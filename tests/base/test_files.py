import pytest

from msdsim import InputError, LimitError
from msdsim.base import files, limits


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_encodings_read_alike(tmp_path, encoding):
    (tmp_path / "f").write_bytes("−XZ\r\n“ZX”\r".encode(encoding))
    assert files.read_text(tmp_path / "f") == '-XZ\n"ZX"\n'


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "f").write_text("old")
    with pytest.raises(KeyboardInterrupt), files.replacing(tmp_path / "f") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("f", "old")]


def test_a_link_to_an_input_counts_as_that_input(tmp_path):
    (tmp_path / "code").write_text("XX")
    (tmp_path / "link").symlink_to(tmp_path / "code")
    with pytest.raises(InputError, match="overwritten"):
        files.require_not_input(tmp_path / "link", str(tmp_path / "code"))


def test_a_large_file_is_refused(tmp_path):
    (tmp_path / "f").write_bytes(b"X" * (limits.FILE_BYTES + 1))
    with pytest.raises(LimitError, match="16 MB"):
        files.read_text(tmp_path / "f")


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
def test_writing_over_a_file_keeps_its_permissions(tmp_path, mode):
    (tmp_path / "f").write_text("old")
    (tmp_path / "f").chmod(mode)
    with files.replacing(tmp_path / "f") as file:
        file.write(b"new")
    assert ((tmp_path / "f").read_text(), (tmp_path / "f").stat().st_mode & 0o777) == ("new", mode)
