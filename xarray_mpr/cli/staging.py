"""Outputs appear whole or not at all."""

import os
import re
import shutil
import signal
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from .formats import is_store

_SIDECARS = (".aux.xml", ".ovr", ".msk")
_PARTIAL = re.compile(r"\..+\.\w{8}\.partial")
_OWN = ".mpr"
"""The part of a partial folder that is not output."""
_ABANDONED_AFTER = 24 * 3600


class FileSet:
    """Some files, under whatever name or link they are asked for."""

    def __init__(self, paths: Iterable[str | Path]) -> None:
        self._known = {self._identity(path) for path in paths} - {None}

    @staticmethod
    def _identity(path: str | Path) -> tuple[int, int] | None:
        with suppress(OSError, ValueError):
            status = os.stat(path)
            return status.st_dev, status.st_ino
        return None

    def __contains__(self, path: str | Path) -> bool:
        return self._identity(path) in self._known


def check_target(path: Path, overwrite: bool) -> None:
    if path.is_dir() and any(path.iterdir()) and not is_store(path):
        raise FileExistsError(
            f"{path} is a folder that holds no Zarr store, and is never replaced. Choose another name."
        )
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass --overwrite to replace it.")


def _lock(file: IO[bytes]) -> bool | None:
    """Whether the lock was free; it lasts until the file closes or the process dies. None where there are no locks."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except (ImportError, OSError):
        return None
    return True


def _signature(folder: Path) -> bytes:
    """What a run writes in its lock, once it holds that. A folder that was renamed since is no longer ours."""
    return b"xarray-mpr made " + os.fsencode(folder.name) + b"\n"


def _is_abandoned(folder: Path) -> bool:
    with (folder / _OWN / "lock").open("r+b") as file:
        if file.read(1024) != _signature(folder):
            return False
        free = _lock(file)
    if free is None:
        return all(time.time() - each.stat().st_mtime > _ABANDONED_AFTER for each in folder.rglob("*"))
    return free


def sweep(parent: Path) -> None:
    """Remove what killed runs left in a folder. One that died while it swapped a store gives the old one back."""
    for folder in parent.glob(".*.partial"):
        with suppress(OSError):
            if _PARTIAL.fullmatch(folder.name) and not folder.is_symlink() and _is_abandoned(folder):
                for earlier in (folder / _OWN).glob("earlier/*"):
                    if not (parent / earlier.name).exists():
                        earlier.rename(parent / earlier.name)
                shutil.rmtree(folder)


def _copy_modes(old: Path, new: Path) -> None:
    """What is new in a store gets the permissions of its root."""
    with suppress(OSError):
        if old.is_dir() != new.is_dir():
            return
        root = old.stat().st_mode & 0o7777
        for entry in (*(new.rglob("*") if new.is_dir() else ()), new):
            like = old / entry.relative_to(new)
            entry.chmod(like.stat().st_mode & 0o7777 if like.exists() else root if entry.is_dir() else root & 0o666)


class Stage:
    """A hidden folder of drafts, which will all move into the folder `home`."""

    def __init__(self, home: Path, title: str, cleanup: ExitStack) -> None:
        self.home, self._names, beside = home, set[str](), home if home.is_dir() else home.parent
        sweep(beside)
        self._folder = Path(tempfile.mkdtemp(prefix=f".{title[:40]}.", suffix=".partial", dir=beside)).absolute()
        cleanup.callback(self._remove)
        self.scratch = self._folder / _OWN
        """For what is needed only during the run."""
        self.scratch.mkdir()
        lock = cleanup.enter_context((self.scratch / "lock").open("wb", buffering=0))
        _lock(lock)
        lock.write(_signature(self._folder))

    def _remove(self) -> None:
        for _ in range(5):  # after an interrupt, a thread may still be writing there
            shutil.rmtree(self._folder, ignore_errors=True)

    def draft(self, name: str) -> Path:
        self._names.add(name)
        return self._folder / name

    def _drafts(self) -> list[Path]:
        """The outputs, and then the further files in which some formats keep a header or a CRS."""
        found = (entry for entry in self._folder.iterdir() if entry.name != _OWN)
        return sorted(found, key=lambda entry: (entry.name not in self._names, entry.name))

    def prepare(self, overwrite: bool, inputs: FileSet) -> None:
        """Check again what the drafts will replace, and give them its permissions."""
        in_place = any(self.home / name in inputs for name in self._names)
        for draft in self._drafts():
            target = self.home / draft.name
            if target in inputs and not in_place:
                raise FileExistsError(f"The output needs the file {target}, which belongs to an input. Rename it.")
            check_target(target, overwrite or draft.name.endswith(_SIDECARS))
            _copy_modes(target, draft)

    def _swap(self, draft: Path, path: Path) -> None:
        """A folder cannot be renamed over anything."""
        earlier = self.scratch / "earlier" / path.name
        earlier.parent.mkdir(exist_ok=True)
        try:
            path.rename(earlier)
            draft.rename(path)
        finally:
            if not path.exists():
                earlier.rename(path)

    def publish(self) -> None:
        self.home.mkdir(exist_ok=True)
        for draft in self._drafts():
            path = self.home / draft.name
            if path.exists() and (draft.is_dir() or path.is_dir()):
                self._swap(draft, path)
            else:
                draft.replace(path)
            for suffix in _SIDECARS if draft.name in self._names else ():
                Path(f"{path}{suffix}").unlink(missing_ok=True)  # GDAL would apply an earlier file's to this one


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Once the first output is in place, the others must follow."""
    before = {each: signal.signal(each, signal.SIG_IGN) for each in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)


@contextmanager
def staged(paths: Sequence[Path], folders: bool, overwrite: bool, inputs: Sequence[str]) -> Iterator[list[Stage]]:
    """A stage for each output, or for each of the `folders` of outputs. They are published if nothing goes wrong.

    The run adds the files that it reads to `inputs`, so that no header of theirs is replaced.
    """
    with ExitStack() as cleanup:
        stages = [Stage(path if folders else path.parent, path.absolute().name, cleanup) for path in paths]
        yield stages
        read = FileSet(inputs)
        for stage in stages:
            stage.prepare(overwrite, read)
        with _uninterrupted():
            for stage in stages:
                stage.publish()
            cleanup.close()
