"""The saved form of a solution, which docs/format.md describes."""

import json
import math
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import torch

from .._inputs import Array, as_array
from . import extras, status

FORMAT = "powerpersuade.solution"
VERSION = 2
UNSAVED = "_states", "_follower"
TENSORS = {"masses": "k", "means": "kd", "payoffs": "k", "sites": "kd", "weights": "k"}
MASS_ERROR = 1e-6  # lets an editor round the masses to seven digits


def write(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    fields = {name.lstrip("_"): value for name, value in content.items() if name not in UNSAVED}
    document = {"format": FORMAT, "version": VERSION, **extras.to_plain(fields)}
    lines = [
        f" {json.dumps(key)}: {json.dumps(_plain(value), allow_nan=False)}"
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


def _plain(value: Any) -> Any:
    """JSON has no infinity or NaN, so those become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    name = f"path {os.fspath(path)!r}"
    try:
        document = json.loads(Path(path).read_bytes())  # this detects UTF-16 and byte-order marks
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{name} is not a saved solution: it is truncated or not JSON ({error})"
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'{name} is not a saved solution: it lacks "format": "{FORMAT}"')
    version = document.get("version")
    if isinstance(version, int | float) and version > VERSION:
        raise ValueError(
            f"{name} has the newer format version {version}, and this release reads up to "
            f"{VERSION}; upgrade powerpersuade"
        )
    try:
        _require(version in (1, VERSION), f"version {version!r} is unknown")
        return _fields(document)
    except KeyError as error:
        raise ValueError(f"{name} is a damaged solution: {error} is missing") from None
    except (TypeError, ValueError, OverflowError, IndexError) as error:
        raise ValueError(f"{name} is a damaged solution: {error}") from None


def _fields(document: dict[str, Any]) -> dict[str, Any]:
    dim = len(document["centre"])
    sizes = {"k": len(document["masses"]), "d": dim, "e": dim + 1, "2": 2, "3": 3}

    def array(key: str, axes: str) -> Array:
        return shaped(document[key], key, axes)

    def shaped(value: Any, key: str, axes: str) -> Array:
        """A letter of `axes` is a size in `sizes`, or "*" for any."""
        values = as_array(value, key)
        shape = tuple(sizes.get(axis) or (*values.shape, 1, 1)[k] for k, axis in enumerate(axes))
        _require(
            values.shape == shape and values.size > 0,
            f"{key} has shape {values.shape}, not {shape}",
        )
        return values

    def number(key: str, absent: Any) -> Any:
        return absent if document[key] is None else float(array(key, ""))

    fields: dict[str, Any] = {
        key: torch.from_numpy(array(key, axes)) for key, axes in TENSORS.items()
    }
    fields |= {
        key: float(array(key, "")) for key in ("value", "value_error", "eps", "no_information")
    }
    names, reason = document["names"], document["status"]
    _require(fields["eps"] >= 0, "eps is negative")
    _require(
        fields["masses"].min() >= 0 and abs(fields["masses"].sum() - 1) < MASS_ERROR,
        "masses are not probabilities",
    )
    _require(reason in status.REMEDIES, f"status {reason!r} is unknown")
    _require(
        names is None or (isinstance(names, list) and [type(n) for n in names] == [str] * dim),
        f"names must be null or {dim} strings",
    )
    actions = None if document["actions"] is None else array("actions", "k").astype(np.int64)
    if document["version"] > 1:
        fields |= extras.from_plain(document, shaped)
    return fields | {
        "upper_bound": number("upper_bound", math.inf),
        "full_information": number("full_information", math.nan),
        "receiver_welfare": number("receiver_welfare", None),
        "actions": None if actions is None else torch.from_numpy(actions),
        "status": reason,
        "names": names and tuple(names),
        "history": [
            (int(step), float(value), math.inf if bound is None else float(bound), int(count))
            for step, value, bound, count in document["history"]
        ],
        "_centre": array("centre", "d"),
        "_price": None if document["price"] is None else array("price", "*e"),
        "_outline": array("outline", "*d"),
    }


def _require(condition: Any, problem: str) -> None:
    if not condition:
        raise ValueError(problem)
