"""A solution's document as a JSON file."""

import json
import os
import uuid
from pathlib import Path

import numpy as np

from .section import Document

FORMAT = "powerpersuade.solution"
VERSION = 3


def write(path: str | os.PathLike[str], document: Document) -> None:
    """The file is replaced whole or not at all."""
    lines = [
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False, default=np.ndarray.tolist)}"
        for key, value in document.items()
    ]
    target = Path(path).resolve()  # write through a link, not over it
    if not target.parent.is_dir():
        raise FileNotFoundError(f"path {os.fspath(path)!r} is in a folder that does not exist")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "x", encoding="utf-8", newline="\n") as file:
            file.write("{\n" + ",\n".join(lines) + "\n}\n")
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], name: str) -> Document:
    """`name` is what an error calls the file."""
    try:
        document = json.loads(Path(path).read_bytes())  # this detects UTF-16 and byte-order marks
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{name} is not a saved solution: it is truncated or not JSON ({error})"
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'{name} is not a saved solution: it lacks "format": "{FORMAT}"')
    return document
