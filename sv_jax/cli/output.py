"""A command's output folder: its files appear together, replace an earlier run's, and spare the inputs."""

import functools
import hashlib
import json
import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

from ..batch.folder import MANIFEST
from ..batch.migrations import unlisted_files
from ..files.cases.case import Case
from ..files.cases.loading import load_case
from ..files.reading.text import Content, as_bytes, check_writable, remove_staged, write_files
from ..files.results.display import system
from ..files.results.parts import Summary, summary_text
from ..runtime.progress import listening, reporter
from . import printing

_SUMMARY = "summary.json"


class Output:
    def __init__(self, folder: Path, as_json: bool, units: str = "si") -> None:
        self.folder, self.as_json, self.units = folder, as_json, units
        self._inputs: list[Path] = []
        self._copies: dict[str, bytes] = {}

    def load(
        self,
        name: str,
        *inputs: Path | None,
        writes: Collection[str] | Callable[[Case], Collection[str]],
    ) -> Case:
        """The case, once it is sure that the run can be written. `writes` may depend on the case."""
        self.prepare()
        with reporter(True) as report, listening(report):
            case = load_case(name)
        self._inputs = [*case.source.files(), *(path for path in inputs if path and os.path.isfile(path))]
        earlier, names = self._earlier(), (*(writes(case) if callable(writes) else writes), _SUMMARY)
        for written in filter(self._is_input, names):
            path = self.folder / written
            if written != "schedule.csv" or not _is_as_written(path, earlier.get(written, "")):
                raise ValueError(
                    f"{path} is an input of this run, and the results would overwrite it. Choose another "
                    "folder with --out, or rename the file."
                )
            self._copies["start.csv"] = path.read_bytes()  # an earlier run's result, now being improved on
        for written in (name for name in names if name.endswith(".toml")):
            path = self.folder / written
            if path.exists() and not _is_as_written(path, earlier.get(written, "")):
                raise ValueError(
                    f"{path} is a case of your own, or one that you edited, and the results would overwrite "
                    "it. Choose another folder with --out, or rename the file."
                )
        return case

    def prepare(self) -> None:
        system(self.units)
        check_writable(self.folder)
        if os.path.exists(self.folder / MANIFEST):
            raise ValueError(f"{self.folder} holds a sweep. Choose another folder with --out.")

    def deliver(self, files: Mapping[str, Content], summary: Summary, show: Callable[[], None]) -> None:
        files, digests = {**files, **self._copies}, {}

        def digested(name: str) -> bytes:
            digests[name] = _digest(content := as_bytes(files[name]))
            return content

        def text() -> str:
            return summary_text({**summary, "files": digests})

        stale = [
            name
            for name, digest in self._earlier().items()
            if name not in files and not self._is_input(name) and _is_as_written(self.folder / name, digest)
        ]
        write_files(
            self.folder,
            {name: functools.partial(digested, name) for name in files} | {_SUMMARY: text},
            remove=stale,
        )
        remove_staged(self.folder)
        if self.as_json:
            print(text(), end="")
        else:
            show()
            printing.closing(summary, system(self.units), self.folder, [*files, _SUMMARY])

    def _is_input(self, name: str) -> bool:
        path = self.folder / name
        return os.path.isfile(path) and any(path.samefile(given) for given in self._inputs)

    def _earlier(self) -> dict[str, str | None]:
        """The files of the run that wrote here last, each with its digest if that is known."""
        try:
            summary = json.loads((self.folder / _SUMMARY).read_text(encoding="utf-8"))
            if "files" in summary:
                return {name: digest for name, digest in summary["files"].items() if name == Path(name).name}
            return dict.fromkeys(unlisted_files(summary))
        except (OSError, ValueError, TypeError, AttributeError):
            return {}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _is_as_written(path: Path, digest: str | None) -> bool:
    """A file that the user has edited since is theirs."""
    return path.is_file() and digest in (None, _digest(path.read_bytes()))
