"""From the files and pickles of earlier releases to a document of the present version."""

from typing import Any

import numpy as np

from .files import FORMAT
from .section import Document, Section, plain, require

# What version 2 added, as it reads where none of it applies.
ADDED_IN_2: Document = {
    "proved": False,
    "doubt": "",
    "multipliers": [],
    "regions": None,
    "sentence": "",
    "revealing": None,
    "posteriors": None,
    "stand_ins": None,
    "lottery": None,
    "terms": None,
    "beliefs": False,
    "action_names": None,
    "receiver": None,
    "curve": None,
    "atoms": None,
}


def upgraded(document: Document) -> Document:
    if document["version"] == 1:
        document = document | ADDED_IN_2 | {"version": 2}
    if document["version"] == 2:
        document = _from_version_2(document)
    return document


def of_pickled_fields(state: dict[str, Any]) -> Document:
    """Releases up to c7dd493 pickled a solution's fields, which are the keys of version 2."""
    fields = ADDED_IN_2 | {name.lstrip("_"): value for name, value in state.items()}
    if fields["revealing"]:
        fields["revealing"] = fields["revealing"]._asdict()
    if fields["regions"]:
        fields["regions"] = [region._asdict() for region in fields["regions"]]
    if fields["terms"]:
        origin, price = fields["terms"]
        fields["terms"] = {"origin": origin, **price.write()}
    return plain(fields | {"format": FORMAT, "version": 2})


def _from_version_2(old: Document) -> Document:
    """The keys that version 3 has moved into its objects stay too, and are not read."""
    return old | {
        "version": 3,
        "policy": plain(_policy(Section(old, len(old["centre"])))),
        "price": _price(old),
        "shape": {key: old[key] for key in ("regions", "sentence", "stand_ins")},
        "receiver": {
            "planes": old["receiver"],
            "action_names": old["action_names"],
            "slopes": None,
        },
        "backdrop": {
            "outline": old["outline"],
            "beliefs": old["beliefs"],
            "curve": old["curve"],
            "atoms": old["atoms"],
            "draws": old.get("states"),  # only a pickle has them
        },
        "why_unproved": old["doubt"],
        "why_unbounded": "",
    }


def _price(old: Document) -> Document | None:
    if old["terms"] is not None:
        return old["terms"]
    if old["price"] is None:
        return None
    no_terms: Document = {"curves": [], "squares": None, "hull": None, "follows": False}
    return {"origin": old["centre"], "planes": old["price"], **no_terms}


def _policy(old: Section) -> Document:
    """Version 2 lists all signals of a lottery together, each with its diagram, chance and ε."""
    count = len(old.listed("masses"))
    if not old.has("lottery"):
        return _part(old, np.arange(count), old.number("eps"))
    numbers, chances, widths = old.array("lottery", count, 3).T
    require((np.diff(numbers) >= 0).all(), "the signals of a lottery are out of order")
    firsts = np.unique(numbers, return_index=True)[1]
    parts = [_part(old, np.flatnonzero(numbers == numbers[k]), widths[k]) for k in firsts]
    return {"kind": "lottery", "chances": chances[firsts], "parts": parts}


def _part(old: Section, signals: Any, eps: float) -> Document:
    count = len(old.listed("masses"))
    diagram = {
        "kind": "diagram",
        "sites": old.array("sites", count, old.dim)[signals],
        "weights": old.array("weights", count)[signals],
        "eps": eps,
        "centre": old.array("centre", old.dim),
    }
    if not old.has("revealing"):
        return diagram
    revealing = old.section("revealing")
    told = revealing.array("told", count, None)[signals].astype(bool)
    used = told.any(0)
    if not used.any():
        return diagram
    return diagram | {
        "kind": "revealing",
        "statistics": revealing.array("statistics", len(used), old.dim)[used],
        "directions": revealing.array("directions", len(used), old.dim)[used],
        "told": told[:, used],
    }
