"""Finds labelled files: TimeEval's layout with or without an index, UCR's names, NAB's folders."""

import csv
import functools
import json
import os
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

from service.errors import InvalidError, NotFoundError
from service.formats.timestamps import parse_timestamp

Part: TypeAlias = Literal["all", "tuning", "set-aside"]
Windows: TypeAlias = tuple[tuple[int, int], ...]

_INDEX = "index.csv"
_NAB_WINDOWS = "labels/combined_windows.json"
_TABLE = re.compile(r"\.(csv|tsv|txt|xlsx)(\.gz)?$", re.IGNORECASE)
_UCR = re.compile(r"UCR_Anomaly_.*_(\d+)_(\d+)_(\d+)\.", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class LabelledFile:
    """What is known of a file before it is read.

    train: leading points to train on.
    rows: the first and last anomalous row, from a UCR name.
    windows: the first and last time of each anomaly, from NAB's labels.
    training_file: TimeEval's `x.train.csv`, which goes before `x.test.csv`.
    """

    path: Path
    name: str
    collection: str
    train: int | None = None
    rows: tuple[int, int] | None = None
    windows: Windows | None = None
    training_file: Path | None = None

    @property
    def part(self) -> Part:
        """A third of the files is set aside, by name, so that adding files moves none."""
        return "tuning" if zlib.crc32(os.fsencode(self.path.name)) % 3 else "set-aside"

    def belongs_to(self, part: Part) -> bool:
        return part in ("all", self.part)


class _Catalogue(NamedTuple):
    """What one folder's index.csv or NAB labels say about the files below it."""

    trains: dict[Path, int | None]
    windows: dict[Path, Windows]

    def lists(self, path: Path) -> bool:
        return path in self.trains or path in self.windows


def find_files(path: Path) -> list[LabelledFile]:
    """The file, or those in the folder. Where an index lists some of them, only those."""
    root = Path(os.path.abspath(path))
    if not root.exists():
        raise NotFoundError(f"There is no file or folder {path}")
    read = functools.cache(_read_catalogue)

    def catalogue_for(file: Path) -> _Catalogue:
        return next(filter(any, map(read, file.parents)), _Catalogue({}, {}))

    if not root.is_dir():
        return [_describe(root, root.parent, catalogue_for(root))]
    tables = {file for file in root.rglob("*") if _is_table(file, root)}
    # A file that an index lists is expected even if it is missing.
    indexed = {file for file in catalogue_for(root / _INDEX).trains if file.is_relative_to(root)}
    listed = indexed | {file for file in tables if catalogue_for(file).lists(file)}
    if listed:
        tables = listed | {file for file in tables if not any(catalogue_for(file))}
    tables -= {_training_file(file) for file in tables}
    if not tables:
        raise NotFoundError(f"{path} holds no .csv, .csv.gz or .txt file to evaluate")
    return [_describe(file, root, catalogue_for(file)) for file in sorted(tables)]


def _is_table(file: Path, root: Path) -> bool:
    hidden = any(part.startswith(".") for part in file.relative_to(root).parts)
    return bool(_TABLE.search(file.name)) and file.name != _INDEX and file.is_file() and not hidden


def _describe(file: Path, root: Path, catalogue: _Catalogue) -> LabelledFile:
    train, rows = catalogue.trains.get(file), None
    if ucr := _UCR.search(file.name):
        # The archive counts from 1.
        train, rows = train or int(ucr[1]), (int(ucr[2]) - 1, int(ucr[3]) - 1)
    windows = catalogue.windows.get(file)
    collection = file.parent.name if windows is None else "nab"
    name = file.relative_to(root).as_posix()
    return LabelledFile(file, name, collection, train, rows, windows, _training_file(file))


def _training_file(file: Path) -> Path | None:
    twin = file.with_name(file.name.replace(".test.", ".train."))
    return twin if twin != file and twin.is_file() else None


def _read_catalogue(folder: Path) -> _Catalogue:
    index, windows = folder / _INDEX, folder / _NAB_WINDOWS
    return _Catalogue(
        _read_index(index) if os.path.isfile(index) else {},
        _read_nab_windows(windows) if os.path.isfile(windows) else {},
    )


def _read_index(index: Path) -> dict[Path, int | None]:
    """Nothing, if it is some other program's index.csv."""
    with index.open(encoding="utf-8-sig", errors="replace", newline="") as lines:
        reader = csv.DictReader(lines, restval="")
        if not {"file", "train"} <= set(reader.fieldnames or ()):
            return {}
        trains = {}
        for row in reader:
            train = row["train"].strip() or "0"
            if not train.isdecimal():
                raise InvalidError(
                    f"{index}, line {reader.line_num}: train must be a count of points or blank, "
                    f"not {train!r}"
                )
            trains[index.parent / row["file"]] = int(train) or None
        return trains


def _read_nab_windows(labels: Path) -> dict[Path, Windows]:
    data = labels.parents[1] / "data"
    try:
        return {
            data / name: tuple((parse_timestamp(a), parse_timestamp(b)) for a, b in windows)
            for name, windows in json.loads(labels.read_bytes()).items()
        }
    except (AttributeError, InvalidError, TypeError, ValueError) as error:
        raise InvalidError(
            f"{labels} must map each file to a list of [start, end] times: {error}"
        ) from None
