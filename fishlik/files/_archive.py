"""The archive inside a saved result: nested dicts, lists, arrays and tables, as a zip of NumPy arrays and JSON.

Nothing is pickled, so loading a result never runs code. In the JSON, each value that is not a plain one is an object
whose one key gives its type: "table", "array", "routine" or "dict".
"""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishlik.errors import Routine
from fishlik.files._streams import open_checked, open_zip

_CONTENT = "content.json"
_ARRAY_KINDS = "biufM"  # NumPy's codes for booleans, integers, floats and dates. Other arrays are stored as lists


def pack(content: Any) -> bytes:
    """The bytes of an archive that holds `content`. The same content always gives the same bytes."""
    members: dict[str, bytes] = {}
    encoded = _encode(content, members)
    members[_CONTENT] = json.dumps(encoded).encode()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED, compresslevel=1)
    return packed.getvalue()


def unpack(path: Path) -> Any:
    """The content of an archive that `pack` made. Tuples come back as lists."""
    with open_checked(path) as stream, open_zip(stream, str(path)) as archive:
        return _decode(json.loads(archive.read(_CONTENT)), archive)


def _encode(node: Any, members: dict[str, bytes]) -> Any:
    """A value as JSON can hold it. Each array of numbers is added to `members`, and replaced by its file name."""
    if isinstance(node, pd.DataFrame):
        columns = [[name, str(column.dtype), _encode(column.to_numpy(), members)] for name, column in node.items()]
        return {"table": columns}
    if isinstance(node, np.ndarray) and node.dtype.kind in _ARRAY_KINDS:
        stream = io.BytesIO()
        np.save(stream, node, allow_pickle=False)
        file_name = f"{len(members)}.npy"
        members[file_name] = stream.getvalue()
        return {"array": file_name}
    if isinstance(node, Routine):
        return {"routine": str(node)}
    if isinstance(node, dict):
        return {"dict": {name: _encode(value, members) for name, value in node.items()}}
    if isinstance(node, list | tuple | np.ndarray):
        return [_encode(item, members) for item in node]
    if node is pd.NA:
        return None
    if isinstance(node, np.generic):
        return node.item()
    return node


def _decode(node: Any, archive: zipfile.ZipFile) -> Any:
    """The reverse of `_encode`."""
    if isinstance(node, list):
        return [_decode(item, archive) for item in node]
    if not isinstance(node, dict):
        return node
    if "table" in node:
        columns = {name: pd.Series(_decode(cells, archive), dtype=dtype) for name, dtype, cells in node["table"]}
        return pd.DataFrame(columns)
    if "routine" in node:
        return Routine(node["routine"])
    if "array" in node:
        return np.load(io.BytesIO(archive.read(node["array"])), allow_pickle=False)
    return {name: _decode(value, archive) for name, value in node["dict"].items()}
