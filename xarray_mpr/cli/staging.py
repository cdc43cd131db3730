"""Outputs appear whole or not at all."""

import re
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple

from .formats import is_store

_SIDECARS = (".aux.xml", ".ovr", ".msk")
_PARTIAL = re.compile(r"\.(.+)\.\w{8}\.partial")
_OWN = ".mpr"
"""The part of a partial folder that is not output."""
_ABANDONED_AFTER = 24 * 3600


class Stage(NamedTuple):
    drafts: list[Path]
    scratch: Path
    """A folder beside the first output, for what is needed only during the run."""
    inputs: list[Path]
    """The run adds the files that it reads, so that no header of theirs is replaced."""


def check_target(path: Path, overwrite: bool) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if path.is_dir() and any(path.iterdir()) and not is_store(path):
        raise FileExistsError(
            f"{path} is a folder that holds no Zarr store, and is never replaced. Choose another name."
        )
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass --overwrite to replace it.")


def is_among(path: Path, others: Sequence[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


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


def _is_abandoned(folder: Path) -> bool:
    try:
        with (folder / _OWN / "lock").open("r+b") as file:
            free = _lock(file)
    except FileNotFoundError:  # a run takes its lock at once
        return time.time() - folder.stat().st_mtime > 60
    if free is None:
        return all(time.time() - each.stat().st_mtime > _ABANDONED_AFTER for each in folder.rglob("*"))
    return free


def sweep(parent: Path) -> None:
    """Remove what killed runs left in a folder. One that died while it swapped a store gives the old one back."""
    for folder in parent.glob(".*.partial"):
        named = _PARTIAL.fullmatch(folder.name)
        with suppress(OSError):
            if named and folder.is_dir() and _is_abandoned(folder):
                if (folder / _OWN / "earlier").exists() and not (parent / named[1]).exists():
                    (folder / _OWN / "earlier").rename(parent / named[1])
                shutil.rmtree(folder)


def _companions(draft: Path) -> list[Path]:
    """Some formats keep a header or a CRS in further files."""
    return [file for file in draft.parent.iterdir() if file.name not in (draft.name, _OWN)]


def _publish(draft: Path, path: Path) -> None:
    if path.exists() and (draft.is_dir() or path.is_dir()):  # a folder cannot be renamed over anything
        earlier = draft.parent / _OWN / "earlier"
        try:
            path.rename(earlier)
            draft.rename(path)
        finally:
            if not path.exists():
                earlier.rename(path)
        return
    with suppress(OSError):
        shutil.copymode(path, draft)
    companions = _companions(draft)
    draft.replace(path)
    for suffix in _SIDECARS:  # GDAL would apply an earlier file's statistics and overviews to this one
        Path(f"{path}{suffix}").unlink(missing_ok=True)
    for file in companions:
        file.replace(path.with_name(file.name))


def _check_companions(draft: Path, path: Path, overwrite: bool, inputs: Sequence[Path]) -> None:
    for file in _companions(draft):
        target = path.with_name(file.name)
        if is_among(target, inputs) and not is_among(path, inputs):
            raise FileExistsError(f"{path} needs the file {target}, which belongs to an input. Choose another name.")
        check_target(target, overwrite or file.name.endswith(_SIDECARS))


def _remove(folder: Path) -> None:
    for _ in range(5):  # after an interrupt, a thread may still be writing there
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def staged(paths: list[Path], overwrite: bool) -> Iterator[Stage]:
    """Yield temporary names beside `paths`, and rename them into place if nothing goes wrong."""
    with ExitStack() as cleanup:
        folders = []
        for path in paths:
            folder = Path(tempfile.mkdtemp(prefix=f".{path.name}.", suffix=".partial", dir=path.parent)).absolute()
            cleanup.callback(_remove, folder)
            (folder / _OWN).mkdir()
            _lock(cleanup.enter_context((folder / _OWN / "locking").open("wb")))
            try:  # under its name only once it is held, or another run might find it free
                (folder / _OWN / "locking").rename(folder / _OWN / "lock")
            except PermissionError:  # Windows renames no open file
                (folder / _OWN / "lock").touch()
            folders.append(folder)
        drafts = [folder / path.name for folder, path in zip(folders, paths, strict=True)]
        stage = Stage(drafts, folders[0] / _OWN, [])
        yield stage
        for draft, path in zip(drafts, paths, strict=True):
            check_target(path, overwrite)
            _check_companions(draft, path, overwrite, stage.inputs)
        for draft, path in zip(drafts, paths, strict=True):
            _publish(draft, path)
