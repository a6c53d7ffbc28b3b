import os
import stat
import uuid

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

from midpath._errors import InputError, MidpathError
from midpath.storage.atomic import atomic_file, atomic_folder, check_writable
from midpath.storage.folder import Folder


@pytest.fixture(params=["path", "file", "memory"])
def root(request, tmp_path):
    return {"path": str(tmp_path), "file": f"file://{tmp_path}", "memory": f"memory://{uuid.uuid4()}"}[request.param]


def contents(root):
    filesystem, path = fsspec.url_to_fs(root)
    return {name.removeprefix(f"{path}/"): filesystem.cat_file(name) for name in filesystem.find(path)}


def write(path, data, meanwhile=lambda: None):
    with atomic_file(path) as file:
        file.write(data)
        file.flush()
        meanwhile()


def write_parts(path, meanwhile=lambda: None):
    with atomic_folder(path) as folder:
        (folder / "a").write_bytes(b"1")
        (folder / "b").write_bytes(b"2")
        meanwhile()


def interrupt():
    raise KeyboardInterrupt


def test_a_file_is_replaced_only_at_the_end(root):
    write(f"{root}/out", b"old")
    seen = []
    write(f"{root}/out", b"new", lambda: seen.append(contents(root)["out"]))
    assert seen == [b"old"]
    assert contents(root) == {"out": b"new"}


def test_an_interrupt_leaves_the_old_state(root, tmp_path):
    write(f"{root}/out", b"old")
    with pytest.raises(KeyboardInterrupt):
        write(f"{root}/out", b"new", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_parts(f"{root}/parts", interrupt)
    assert contents(root) == {"out": b"old"}
    assert {path.name for path in tmp_path.iterdir()} <= {"out"}


def test_checking_leaves_nothing(root):
    check_writable(f"{root}/out")
    check_writable(f"{root}/parts", folder=True)
    assert contents(root) == {}


def test_a_filled_folder_is_never_overwritten(root):
    write_parts(f"{root}/parts")
    with pytest.raises(InputError, match="not an empty folder"):
        check_writable(f"{root}/parts", folder=True)
    with pytest.raises(InputError, match="a folder or device has that name"):
        check_writable(f"{root}/parts")
    with pytest.raises(MidpathError, match=r"Could not write .*parts"):
        write_parts(f"{root}/parts")
    assert contents(root) == {"parts/a": b"1", "parts/b": b"2"}


@pytest.mark.parametrize("has_links", [True, False])
def test_a_copy_replaces_its_target_and_is_a_hard_link_if_it_can_be(root, tmp_path, monkeypatch, has_links):
    def refuse(*_):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    write(f"{root}/a", b"new")
    write(f"{root}/b", b"old")
    Folder(root).copy("a", "b")
    assert contents(root) == {"a": b"new", "b": b"new"}
    if not root.startswith("memory"):
        assert (tmp_path / "a").samefile(tmp_path / "b") == has_links


def test_an_empty_folder_is_filled(tmp_path):
    check_writable(tmp_path, folder=True)
    write_parts(tmp_path)
    assert contents(str(tmp_path)) == {"a": b"1", "b": b"2"}


def test_a_broken_upload_is_taken_back(monkeypatch):
    def put_file(self, source, target):
        self.pipe_file(target, b"cut off")
        if source.endswith("b"):
            raise RuntimeError("connection lost")

    monkeypatch.setattr(MemoryFileSystem, "put_file", put_file)
    root = f"memory://{uuid.uuid4()}"
    with pytest.raises(MidpathError, match="connection lost"):
        write_parts(f"{root}/parts")
    assert contents(root) == {}


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"no folder .*missing\. Create it"):
        check_writable(tmp_path / "missing" / "out")


def test_an_unknown_protocol_is_refused_without_its_password():
    with pytest.raises(InputError, match="nosuch://user@place/out") as refusal:
        check_writable("nosuch://user:secret@place/out")
    assert "secret" not in str(refusal.value)


@pytest.mark.skipif(os.geteuid() == 0, reason="permissions do not bind root")
def test_missing_permission_is_found(tmp_path):
    (tmp_path / "locked").mkdir(0o500)
    (tmp_path / "kept").touch(0o400)
    with pytest.raises(InputError, match="Permission denied"):
        check_writable(tmp_path / "locked" / "out")
    with pytest.raises(InputError, match="read-only"):
        check_writable(tmp_path / "kept")


def test_permissions_follow_the_umask(tmp_path):
    before = os.umask(0o027)
    try:
        write(tmp_path / "out", b"")
        write_parts(tmp_path / "parts")
    finally:
        os.umask(before)
    assert [stat.S_IMODE((tmp_path / name).stat().st_mode) for name in ("out", "parts")] == [0o640, 0o750]


def test_a_symbolic_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    write(tmp_path / "link", b"new")
    assert (tmp_path / "real").read_bytes() == b"new"
