"""The finished points of a scan, appended to a file as they arrive so that a rerun can resume.

Each line is one point under a key made of everything that determines it. A changed problem
therefore never reuses a stale point, and never destroys one.
"""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path

from tbopt._common.errors import InputError
from tbopt._problem import Problem
from tbopt._solve.storage import provenance
from tbopt._studies.scan.point import ScanPoint


class Journal:
    """`tol` is that of the solves, or None for points that are only simulated."""

    def __init__(self, folder: Path, problem: Problem, tol: float | None) -> None:
        self.path = folder / "points.jsonl"
        self._setting = hashlib.sha256(json.dumps([provenance(problem), tol]).encode()).hexdigest()
        self._known: dict[str, ScanPoint] = {}
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.path.touch()
            lines = self.path.read_bytes().splitlines()
        except OSError as error:
            raise InputError(f"{folder}: cannot write there ({error.strerror}).") from None
        for line in lines:
            try:
                record = json.loads(line)
                self._known[record["key"]] = ScanPoint(**record["point"])
            except (ValueError, TypeError, KeyError):
                continue  # cut short by an interruption; that point is solved again

    def _key(self, values: object) -> str:
        return hashlib.sha256(
            json.dumps([self._setting, values], sort_keys=True).encode()
        ).hexdigest()

    def find(self, values: dict[str, float]) -> ScanPoint | None:
        return self._known.get(self._key(values))

    def keep(self, point: ScanPoint) -> None:
        line = json.dumps({"key": self._key(point.values), "point": asdict(point)})
        with self.path.open("a+b") as file:
            size = file.tell()
            file.seek(max(size - 1, 0))
            torn = size > 0 and file.read(1) != b"\n"
            file.write(b"\n" * torn + line.encode() + b"\n")
