"""Result files, read as a user's script would."""

import json
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

_TEXT = dict.fromkeys(["point", "from", "to", "file", "kind"], pa.string())


def read_csv(path):
    options = pyarrow.csv.ConvertOptions(column_types=_TEXT)
    return pyarrow.csv.read_csv(path, convert_options=options)


def read_summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text(encoding="utf-8"))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}
