"""A file is written whole or not at all, and an error names it."""

import errno
import os
import pickle
import signal
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from folders import MANIFEST, RUN, desk, give  # noqa: F401
from usage import contents

from transport_fem.base.errors import located
from transport_fem.base.writing import FileError, atomic_write, file_errors, write_file

KILLED_WHILE_WRITING = """
import signal, sys
from transport_fem.base.writing import atomic_write
with atomic_write(sys.argv[1]) as draft:
    draft.write_text("half")
    signal.raise_signal(signal.SIGKILL)
"""


def kill_while_writing(path):
    ended = subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, path])
    assert ended.returncode == -signal.SIGKILL


def test_a_full_disk_leaves_the_old_file_and_names_it(tmp_path):
    (path := tmp_path / "a.csv").write_text("old")
    with pytest.raises(OSError) as failure, atomic_write(path) as draft:
        draft.write_text("half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    assert (failure.value.errno, failure.value.filename) == (errno.ENOSPC, str(path))
    assert contents(tmp_path) == {"a.csv": b"old"}


@pytest.mark.cli
def test_a_kill_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a.csv").write_text("old")
    kill_while_writing(path)
    assert path.read_text() == "old"


@pytest.mark.cli
@pytest.mark.usefixtures("desk")
def test_the_next_run_removes_the_draft_of_a_killed_one():
    (staging := Path("out/.unfinished/transport-fem-killed")).mkdir(parents=True)
    kill_while_writing(staging / "outlet.csv")
    give("run")
    assert set(contents("out")) == {*RUN, MANIFEST}


def test_a_new_file_has_the_usual_permissions_and_a_replaced_one_keeps_its_own(tmp_path):
    usual, path = tmp_path / "usual", tmp_path / "a.csv"
    usual.touch()
    write_file(path, b"old")
    assert path.stat().st_mode == usual.stat().st_mode
    path.chmod(0o600)
    write_file(path, b"new")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", 0o600)


def test_a_link_and_a_pipe_are_written_through(tmp_path):
    (link := tmp_path / "link").symlink_to("a.csv")
    write_file(link, b"new")
    assert link.is_symlink() and (tmp_path / "a.csv").read_text() == "new"
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_file(pipe, b"new")
        assert pipe.is_fifo() and reader.read() == b"new"


def test_the_error_carries_its_path_to_other_ranks(tmp_path):
    path = tmp_path / "nowhere" / "a.csv"
    with pytest.raises(FileError) as failure, located("a.toml: "), file_errors():
        write_file(path, b"new")
    sent = pickle.loads(pickle.dumps(failure.value))
    assert sent.path == str(path)
    assert str(sent) == f"a.toml: {path}: {os.strerror(errno.ENOENT)}. Check the path and the disk."
