"""Reads text however it was saved, and writes files whole or not at all."""

import contextlib
import os
import uuid
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import charset_normalizer

from ...runtime.interrupts import uninterrupted

FORMAT = 1  # of case files, schedules, summaries and sweep folders
MAX_BYTES = 20_000_000

Content = str | bytes | Callable[[], str | bytes]  # of a file; a function makes it as it is written
Location = str | os.PathLike[str]

# Unrestricted, the library takes a short file with one accent for almost any code page.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]


def read_bytes(path: Location, what: str, most: int = MAX_BYTES) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(most + 1)
    except OSError as error:
        raise ValueError(f"Cannot read the {what} {path}: {error.strerror}. Check the path.") from None
    if len(data) > most:
        raise ValueError(
            f"The {what} {path} is larger than the limit of {most:,} bytes. Check that it is the right file."
        )
    return data


def read_text(path: Location, what: str, most: int = MAX_BYTES) -> tuple[str, bool]:
    """The text with LF line ends, and whether its encoding had to be guessed."""
    return decoded(read_bytes(path, what, most), path, what)


def decoded(data: bytes, path: Location, what: str) -> tuple[str, bool]:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(
            f"The {what} {path} is a workbook or an archive that cannot be read here. Save it as plain "
            "text, or a table as CSV or .xlsx."
        )
    if b"<EPANET" in data[:40] or (Path(path).suffix.lower() == ".net" and b"\0" in data):
        raise ValueError(
            f"{path} is an EPANET project, which only EPANET reads. Open it there, choose File > Export > "
            "Network, and give the .inp file that it writes."
        )
    found = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS).best()
    if found is None or "\0" in (text := str(found).rstrip("\0\x1a\r\n") + "\n"):
        raise ValueError(
            f"The {what} {path} is not text in UTF-8, UTF-16 or Windows-1252. Export it as text from the "
            "program that made it, as UTF-8."
        )
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n"), found.encoding == "cp1252"


def warn_of_code_page(path: Location, kept: str) -> None:
    """Numbers read alike in every Windows code page, but words that are passed on may not."""
    if not kept.isascii():
        warnings.warn(
            f'{path} is not UTF-8, and was read as Windows-1252. If "{kept}" looks wrong, save it as UTF-8.',
            stacklevel=3,
        )


def as_bytes(content: Content) -> bytes:
    made = content() if callable(content) else content
    return made.encode() if isinstance(made, str) else made


def write_files(
    folder: Location, files: Mapping[str, Content], durable: bool = True, remove: Iterable[str] = ()
) -> None:
    """Write every file and delete those in `remove`; or on any failure, change none.

    The new files are written aside. The old ones are moved away, last first, before any new one is moved
    in, so that even a killed process never leaves old and new side by side.
    """
    staged: dict[Path, Path] = {}
    try:
        for name, content in files.items():
            target = Path(folder, name)
            target.parent.mkdir(parents=True, exist_ok=True)
            if target.is_dir():
                raise IsADirectoryError(21, f"{target.name} is a folder")
            staged[target] = _aside(target)
            with open(staged[target], "wb") as file:
                file.write(as_bytes(content))
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
        with uninterrupted():
            _exchange(staged, [Path(folder, name) for name in remove])
    except OSError as error:
        named = Path(error.filename2 or error.filename or "").name
        which = f" ({named})" if named and not named.startswith(".") else ""
        raise ValueError(
            f"Cannot write to {folder}{which}: {error.strerror}. Nothing was changed. Close any program that "
            "has a file there open, or choose another place."
        ) from None
    finally:
        for part in staged.values():
            with contextlib.suppress(OSError):
                part.unlink()


def _aside(target: Path) -> Path:
    return target.with_name(f".{uuid.uuid4().hex}.part")


def _exchange(staged: dict[Path, Path], stale: list[Path]) -> None:
    targets = [*stale, *staged]
    old = {path: _aside(path) for path in targets[::-1] if len(targets) > 1 and path.is_file()}
    moved: list[tuple[Path, Path]] = []
    try:
        for source, target in (*old.items(), *((part, target) for target, part in staged.items())):
            os.replace(source, target)
            moved.append((source, target))
    except BaseException:
        for source, target in reversed(moved):
            os.rename(target, source)
        raise
    for path in old.values():
        with contextlib.suppress(OSError):
            path.unlink()


def remove_staged(folder: Path) -> None:
    """Delete the files that a killed `write_files` never moved into place."""
    for part in folder.glob(f".{'[0-9a-f]' * 32}.part"):
        part.unlink(missing_ok=True)


def check_writable(folder: Location) -> None:
    """Fail before a long run, not after it."""
    existing = next(
        path for path in (Path(folder).absolute(), *Path(folder).absolute().parents) if os.path.exists(path)
    )
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise ValueError(
            f"Cannot write to {folder}: {existing} is not a writable folder. Choose another place."
        )
