"""How save and report put a file in its place."""

import errno
import os
import stat
import struct
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from saved_fits import X

import robpp

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and owners")

FIT = robpp.RobustPCA(2).fit(X[:100])


@pytest.fixture(params=["save", "report"])
def write(request):
    if request.param == "save":
        return lambda path: robpp.save(FIT, path)
    return lambda path: robpp.report(FIT, X[:20], path)


def test_writers_with_one_process_id_keep_apart(tmp_path):
    """Another container's temporary files would have these names."""
    for count in range(1000):
        (tmp_path / f".robpp-{os.getpid()}-{count}.partial").write_text("another's")
    fits = [robpp.RobustPCA(1 + at % 5).fit(X[:100]) for at in range(40)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda at: robpp.save(fits[at], tmp_path / f"{at}.json"), range(40)))
    assert all(robpp.load(tmp_path / f"{at}.json").n_components_ == 1 + at % 5 for at in range(40))
    assert [path.read_text() for path in tmp_path.glob(".robpp-*")] == ["another's"] * 1000


def test_a_replaced_file_keeps_its_reader_its_permissions_and_its_owner(write, tmp_path):
    path = tmp_path / "file"
    path.write_text("earlier")
    owner = (1234, 5678) if os.geteuid() == 0 else (os.getuid(), os.getgid())
    os.chown(path, *owner)
    path.chmod(0o640)
    with path.open() as reader:
        write(path)
        assert reader.read() == "earlier"
    found = path.stat()
    assert (stat.S_IMODE(found.st_mode), found.st_uid, found.st_gid) == (0o640, *owner)
    assert b"robpp" in path.read_bytes()


def test_a_replaced_file_keeps_its_access_list(tmp_path):
    """The mode's bits for the group are then a mask, and the group itself has no rights."""
    entries = (1, 6, -1), (2, 6, 1234), (4, 0, -1), (16, 6, -1), (32, 0, -1)
    rights = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    (path := tmp_path / "file").touch()
    try:
        os.setxattr(path, "system.posix_acl_access", rights)
    except (AttributeError, OSError):
        pytest.skip("needs Linux's access lists")
    robpp.save(FIT, path)
    assert os.getxattr(path, "system.posix_acl_access") == rights


def test_a_new_file_has_the_permissions_of_any_other(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("file")
    (tmp_path / "other").touch()
    assert (tmp_path / "file").stat().st_mode == (tmp_path / "other").stat().st_mode


def test_links_stay_and_lead_to_the_file(write, tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "first").symlink_to("folder/second")
    (tmp_path / "folder/second").symlink_to("../file")
    for _ in "new", "replaced":
        write(tmp_path / "first")
        assert (tmp_path / "first").is_symlink()
        assert (tmp_path / "folder/second").is_symlink()
        assert b"robpp" in (tmp_path / "file").read_bytes()
        (tmp_path / "file").write_text("earlier")


def test_a_pipe_is_written_through(write, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(pipe.read_bytes()), daemon=True)
    reader.start()
    write(pipe)
    assert pipe.is_fifo()
    reader.join()
    assert received[0].rstrip().endswith((b"}", b"</html>"))


def test_errors_have_their_number_and_lose_nothing(write, tmp_path):
    (tmp_path / "kept").write_text("earlier")
    (tmp_path / "kept").chmod(0o444)
    (tmp_path / "loop").symlink_to("loop")
    numbers = {
        "kept": errno.EACCES,
        "nowhere/file": errno.ENOENT,
        ".": errno.EISDIR,
        "kept/file": errno.ENOTDIR,
        "loop": errno.ELOOP,
    }
    for name, number in numbers.items():
        with pytest.raises(type(OSError(number, ""))) as raised:
            write(tmp_path / name)
        assert (raised.value.errno, raised.value.filename) == (number, str(tmp_path / name))
    assert (tmp_path / "kept").read_text() == "earlier"
    assert sorted(os.listdir(tmp_path)) == ["kept", "loop"]
