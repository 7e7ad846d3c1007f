"""Every file is written whole or not at all, and never over a write-protected one."""

import os
import stat
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from oracles import quiet_fit

from gmrf import Graph
from gmrf.graph._files import FORMATS

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX limits and modes")


@pytest.fixture(params=[*FORMATS, "fit"])
def write(request):
    if request.param == "fit":
        return quiet_fit("y ~ 1", {"y": [1.0, 2.0, 4.0]}, draws=10).save
    lattice = Graph.lattice(20, 20)
    base = 0 if request.param == "spam" else 1
    graph = Graph(lattice.adjacency, nodes=range(base, base + len(lattice)))
    return lambda path: graph.write(path, format=request.param)


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "earlier"
    path.write_text("kept")
    return path


def test_a_full_disk_leaves_the_old_file_and_no_new_one(write, earlier):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1024, limits[1]))
    try:
        for path in (earlier, earlier.with_name("new")):
            with pytest.raises(OSError, match="Cannot save the"):
                write(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert earlier.read_text() == "kept"
    assert list(earlier.parent.iterdir()) == [earlier]


def test_a_read_only_file_is_refused_even_through_a_link(write, earlier):
    link = earlier.with_name("link")
    link.symlink_to(earlier)
    earlier.chmod(0o444)
    for path in (earlier, link):
        with pytest.raises(PermissionError, match="write-protected"):
            write(path)
    assert earlier.read_text() == "kept"
    assert set(earlier.parent.iterdir()) == {earlier, link}


def test_a_file_that_only_others_may_write_is_refused(write, earlier, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)  # root may write any
    with pytest.raises(PermissionError, match="write-protected"):
        write(earlier)
    assert earlier.read_text() == "kept"


def test_links_modes_and_owners_are_kept(write, earlier):
    link = earlier.with_name("link")
    link.symlink_to(earlier)
    earlier.chmod(0o640)
    if os.getuid() == 0:
        os.chown(earlier, 1234, 4321)
    before = earlier.stat()
    write(link)
    after = earlier.stat()
    assert link.is_symlink() and after.st_size > 1024
    assert stat.S_IMODE(after.st_mode) == 0o640
    assert (after.st_uid, after.st_gid) == (before.st_uid, before.st_gid)


def test_a_graph_goes_down_a_pipe(tmp_path):
    pipe, plain = tmp_path / "pipe.csv", tmp_path / "plain.csv"
    os.mkfifo(pipe)
    graph = Graph.lattice(3, 3)
    graph.write(plain)
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit(pipe.read_bytes)
        graph.write(pipe)
    assert received.result() == plain.read_bytes()
    assert pipe.is_fifo()


@pytest.mark.parametrize("name", ["state.npz", "draws-10.f8"])
def test_a_protected_checkpoint_is_left_as_it_is(name, tmp_path):
    def run(draws):
        quiet_fit("y ~ 1", {"y": [1.0, 2.0, 4.0]}, draws=draws, checkpoint=tmp_path)

    run(10)
    (tmp_path / name).chmod(0o444)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(PermissionError, match="write-protected"):
        run(20)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
