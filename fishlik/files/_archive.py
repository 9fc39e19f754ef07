"""One file that holds nested dicts, lists, arrays and tables: a zip of NumPy arrays and JSON, with no pickle."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishlik.errors import Routine
from fishlik.files._streams import open_checked, open_zip


def pack(content: Any) -> bytes:
    """The same content always gives the same bytes."""
    members: dict[str, bytes] = {}

    def encode(node: Any) -> Any:
        if isinstance(node, pd.DataFrame):
            return {"table": [[name, str(column.dtype), encode(column.to_numpy())] for name, column in node.items()]}
        if isinstance(node, np.ndarray) and node.dtype.kind in "biufM":
            np.save(stream := io.BytesIO(), node, allow_pickle=False)
            members[name := f"{len(members)}.npy"] = stream.getvalue()
            return {"array": name}
        if isinstance(node, Routine):
            return {"routine": str(node)}
        if isinstance(node, dict):
            return {"dict": {name: encode(value) for name, value in node.items()}}
        if isinstance(node, list | tuple | np.ndarray):
            return [encode(item) for item in node]
        return None if node is pd.NA else node.item() if isinstance(node, np.generic) else node

    members["content.json"] = json.dumps(encode(content)).encode()
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED, compresslevel=1)
    return packed.getvalue()


def unpack(path: Path) -> Any:
    with open_checked(path) as stream, open_zip(stream, str(path)) as archive:

        def decode(node: Any) -> Any:
            if isinstance(node, list):
                return [decode(item) for item in node]
            if not isinstance(node, dict):
                return node
            if "table" in node:
                return pd.DataFrame(
                    {name: pd.Series(decode(cells), dtype=dtype) for name, dtype, cells in node["table"]}
                )
            if "routine" in node:
                return Routine(node["routine"])
            if "array" in node:
                return np.load(io.BytesIO(archive.read(node["array"])), allow_pickle=False)
            return {name: decode(value) for name, value in node["dict"].items()}

        return decode(json.loads(archive.read("content.json")))
