"""The keys that format version 2 adds, to plain values and back."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from .._inputs import Array
from .price import Curve, Price
from .regions import KINDS, Region
from .rule import Revealing

Reader = Callable[[Any, str, str], Array]  # takes a value, its name, and letters for its shape
TABLES = {
    "stand_ins": "k",
    "lottery": "k3",
    "posteriors": "*e",
    "curve": "*e",
    "atoms": "*e",
    "receiver": "*e",
}


def to_plain(content: dict[str, Any]) -> dict[str, Any]:
    """`content` has the fields of a solution, without their underscores."""
    plain = dict(content)
    if content["atoms"] is not None and len(content["atoms"]) > len(content["centre"]) + 1:
        plain["atoms"] = None  # they are the user's data
    if content["revealing"]:
        plain["revealing"] = content["revealing"]._asdict()
    if content["regions"]:
        plain["regions"] = [region._asdict() for region in content["regions"]]
    if content["terms"]:
        origin, price = content["terms"]
        curves = [curve._asdict() for curve in price.curves]
        plain["terms"] = {"origin": origin, **price._asdict(), "curves": curves}
    return plain


def from_plain(document: dict[str, Any], array: Reader) -> dict[str, Any]:
    def optional(source: dict[str, Any], key: str, axes: str) -> Array | None:
        return None if source[key] is None else array(source[key], key, axes)

    def typed(key: str, kind: type) -> Any:
        if not isinstance(document[key], kind):
            raise ValueError(f"{key} must be a {kind.__name__}")
        return document[key]

    def region(row: dict[str, Any]) -> Region:
        if row["kind"] not in KINDS:
            raise ValueError(f"the kind of region {row['kind']!r} is unknown")
        ends, statistics = optional(row, "interval", "2"), optional(row, "statistics", "*d")
        return Region(
            row["kind"],
            float(array(row["mass"], "mass", "")),
            None if ends is None else (float(ends[0]), float(ends[1])),
            None if statistics is None else torch.from_numpy(statistics),
        )

    def curve(row: dict[str, Any]) -> Curve:
        knots, heights = array([row["knots"], row["heights"]], "a curve", "2*")
        return Curve(array(row["axes"], "axes", "d*"[: np.ndim(row["axes"])]), knots, heights)

    fields: dict[str, Any] = {
        f"_{key}": optional(document, key, axes) for key, axes in TABLES.items()
    }
    fields |= {f"_{key}": typed(key, str) for key in ("doubt", "sentence")}
    fields |= {"proved": typed("proved", bool), "_beliefs": typed("beliefs", bool)}
    fields["_multipliers"] = tuple(map(float, typed("multipliers", list)))
    if document["action_names"] is not None:
        fields["_action_names"] = tuple(map(str, typed("action_names", list)))
        if not all(0 <= action < len(fields["_action_names"]) for action in document["actions"]):
            raise ValueError("action_names lacks an action")
    if document["regions"] is not None:
        fields["_regions"] = tuple(map(region, typed("regions", list)))
    if told := document["revealing"]:
        both = array([*told["statistics"], *told["directions"]], "revealing", "*d")
        flags = array(told["told"], "told", "k*").astype(bool)
        statistics, directions = both.reshape(2, flags.shape[1], -1)
        fields["_revealing"] = Revealing(statistics, directions, flags)
    if terms := document["terms"]:
        price = Price(
            array(terms["planes"], "planes", "*e"),
            tuple(map(curve, terms["curves"])),
            optional(terms, "squares", "d*"),
            optional(terms, "hull", "*e"),
            bool(terms["follows"]),
        )
        fields["_terms"] = array(terms["origin"], "origin", "d"), price
    return fields
