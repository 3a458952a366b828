"""A disk that can fail and lose power, behind the engine's file-system seam.

Real files play the page cache, so mappings work. Nothing is really synced: the disk notes what
each sync made durable, and `power_cut` draws one of the states that a power loss could leave.
"""

import errno
import math
import os
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

from lsmkv._engine.disk import system

ERRORS = ("ENOSPC", "EMFILE", "EIO", "ENOMEM")
SHARE_WRITTEN = {"short": 0.5, "short then ENOSPC": 0.5, "nothing written": 0}


class Killed(BaseException):
    """The simulated process is dead, and nothing that it still tries has any effect."""


class _File:
    def __init__(self, path, durable=b""):
        self.descriptor = os.open(path, os.O_RDONLY)  # outlives the name, and pins the inode
        self.versions = [durable]  # what is durable, then the content after each later write
        self.dropped = None  # the content when an fsync failed, with None where written since

    def cached(self):
        return os.pread(self.descriptor, os.fstat(self.descriptor).st_size, 0)

    def note_write(self, offset, count):
        self.versions.append(self.cached())
        for at in range(offset, min(offset + count, len(self.dropped or ()))):
            self.dropped[at] = None

    def sync(self, failed):
        """As on Linux, a failed fsync marks the pages clean, and the next does not write them."""
        content = self.cached()
        if failed:
            self.dropped = list(content)
        elif self.dropped is None:
            self.versions = [content]
        else:
            old = self.versions[0].ljust(len(content), b"\0")
            same = [a == b for a, b in zip(content, self.dropped, strict=False)]
            same += [False] * (len(content) - len(same))
            self.versions = [bytes((old if s else content)[at] for at, s in enumerate(same))]

    def after_power_cut(self, rng, keep):
        """Each sector is as it was at some time since the last sync. New space may hold junk."""
        versions = [*self.versions, self.cached()]
        if keep is not None or len(set(versions)) == 1:
            return versions[-1 if keep else 0]
        sizes = [len(version) for version in versions]
        size = rng.choice([sizes[-1], rng.choice(sizes), rng.randint(min(sizes), max(sizes))])
        blank = rng.randbytes(size) if rng.random() < 0.2 else bytes(size)
        versions = [version[:size] + blank[len(version) :] for version in versions]
        sector = rng.choice([16, 64, 512, 4096])
        lost = rng.choice([0.03, 0.5])
        return b"".join(
            (rng.choice(versions) if rng.random() < lost else versions[-1])[at : at + sector]
            for at in range(0, size, sector)
        )


class _Folder:
    def __init__(self):
        # What each name durably stands for, then each later change. None is no entry.
        self.names = {}

    def bind(self, name, node):
        self.names.setdefault(name, [None]).append(node)

    def sync(self, failed):
        if not failed:
            self.names = {name: nodes[-1:] for name, nodes in self.names.items()}

    def after_power_cut(self, rng, keep):
        """Each entry is lost or kept whatever becomes of the others, and of the file's content."""
        image = {}
        for name, nodes in self.names.items():
            node = rng.choice(nodes) if keep is None else nodes[-1 if keep else 0]
            if node is not None:
                image[name] = node.after_power_cut(rng, keep)
        return image


class Disk(system.FileSystem):
    """Starts from `image`, a dict of bytes and dicts, in the new folder `root`."""

    direct_writes = False

    def __init__(self, root, image):
        self.root = Path(root)
        self.dead = False
        self.capacity = None  # bytes of tables, for the free space that the disk reports
        # Called before each operation with its name and file. It may return a fault: "kill", or
        # one of ERRORS or SHARE_WRITTEN.
        self.before = lambda operation, name: None
        self._full = False
        self._nodes = {}
        self._names = {}
        self._top = self._load(self.root, image)

    def _load(self, path, content):
        if isinstance(content, bytes):
            path.write_bytes(content)
            return self._add(path, _File(path, content))
        path.mkdir()
        folder = self._add(path, _Folder())
        folder.names = {name: [self._load(path / name, part)] for name, part in content.items()}
        return folder

    def _add(self, path, node):
        self._nodes[os.stat(path).st_ino] = node
        return node

    def _node(self, descriptor_or_path):
        return self._nodes.get(os.stat(descriptor_or_path).st_ino)

    def power_cut(self, rng):
        """An image of the disk, were the power to fail now. The disk itself carries on."""
        return self._top.after_power_cut(rng, rng.choice([False, True, None, None, None, None]))

    def cached(self):
        """An image of the disk as the death of the process would leave it."""
        return self._top.after_power_cut(None, keep=True)

    @contextmanager
    def installed(self):
        with mock.patch.object(system, "FileSystem", lambda: self):
            yield self

    def release(self):
        for node in self._nodes.values():
            if isinstance(node, _File):
                os.close(node.descriptor)
        self._nodes.clear()

    def _operate(self, operation, name):
        """Raises the fault that is due, or returns the share of a write that is to succeed."""
        fault = "kill" if self.dead else self.before(operation, name)
        if self._full:
            fault, self._full = "ENOSPC", False
        if fault == "kill":
            self.dead = True
            raise Killed
        if fault in ERRORS:
            raise OSError(getattr(errno, fault), fault)
        self._full = fault == "short then ENOSPC" and operation == "write"
        return SHARE_WRITTEN.get(fault, 1)

    def open(self, name, flags, directory, mode=0o666):
        self._operate("create" if flags & os.O_CREAT else "open", name)
        descriptor = super().open(name, flags, directory, mode)
        self._names[descriptor] = name
        if flags & os.O_CREAT and self._node(descriptor) is None:
            path = f"/proc/self/fd/{descriptor}"
            self._node(directory).bind(name, self._add(path, _File(path)))
        elif flags & os.O_TRUNC:
            self._node(descriptor).versions.append(b"")
            self._node(descriptor).dropped = None
        return descriptor

    def read(self, descriptor, size, offset):
        self._operate("read", self._names.get(descriptor, ""))
        return super().read(descriptor, size, offset)

    def truncate(self, descriptor, size):
        self._operate("truncate", self._names[descriptor])
        super().truncate(descriptor, size)

    def write(self, descriptor, data, offset):
        share = self._operate("write", self._names[descriptor])
        count = super().write(descriptor, data[: math.ceil(share * len(data))], offset)
        self._node(descriptor).note_write(offset, count)
        return count

    def map(self, descriptor, offset, size, writable):
        self._operate("map", self._names[descriptor])
        return super().map(descriptor, offset, size, writable)

    def sync(self, descriptor):
        node = self._node(descriptor)
        if node is None:  # a folder above the disk
            return
        try:
            self._operate("sync", self._names[descriptor])
        except OSError:
            node.sync(failed=True)
            raise
        if not self.skips_sync(self._names[descriptor]):
            node.sync(failed=False)

    sync_directory = sync

    def skips_sync(self, name):
        return False

    def rename(self, name, new_name, directory):
        self._operate("rename", name)
        super().rename(name, new_name, directory)
        folder = self._node(directory)
        folder.bind(new_name, folder.names[name][-1])
        folder.bind(name, None)

    def remove(self, name, directory):
        self._operate("remove", name)
        super().remove(name, directory)
        self._node(directory).bind(name, None)

    def make_directory(self, path, mode):
        self._operate("mkdir", path)
        super().make_directory(path, mode)
        self._node(os.path.dirname(path)).bind(os.path.basename(path), self._add(path, _Folder()))

    def free_bytes(self, directory):
        if self.capacity is None:
            return super().free_bytes(directory)
        tables = self.root.glob("stores/db/table-*")
        return max(self.capacity - sum(table.stat().st_size for table in tables), 0)

    # A simulated process cannot die for real, so a real lock would outlive it.
    def lock(self, descriptor):
        return True

    def unlock(self, descriptor):
        pass


def write_image(path, image):
    os.mkdir(path)
    for name, content in image.items():
        if isinstance(content, dict):
            write_image(path / name, content)
        else:
            (path / name).write_bytes(content)


class _Unsynced(system.FileSystem):
    def sync(self, descriptor):
        pass

    sync_directory = sync


def without_syncs():
    """A context for tests in which the power never fails, and that open very many stores."""
    return mock.patch.object(system, "FileSystem", _Unsynced)
