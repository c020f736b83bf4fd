import os

import pytest

from matdecorr.io.files import replacing


def write(path, text, *, fail=False):
    with replacing(path) as draft:
        draft.write_text(text)
        if fail:
            raise KeyboardInterrupt


def test_a_failure_leaves_the_old_file_and_no_draft(tmp_path):
    path = tmp_path / "out.csv"
    write(path, "old")
    with pytest.raises(KeyboardInterrupt):
        write(path, "new", fail=True)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_the_draft_keeps_the_suffixes_that_writers_go_by(tmp_path):
    with replacing(tmp_path / "out.csv.gz") as draft:
        draft.touch()
    assert draft.name.endswith(".csv.gz")


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_links_and_permissions_survive(tmp_path):
    path, link = tmp_path / "out", tmp_path / "link"
    path.touch(0o600)
    link.symlink_to(path)
    write(link, "new")
    assert link.is_symlink()
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)


def test_folders_are_named_as_the_cause(tmp_path):
    with pytest.raises(IsADirectoryError, match="is a folder"):
        write(tmp_path, "")
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        write(tmp_path / "absent/out", "")
