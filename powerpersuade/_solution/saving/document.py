"""A solution's fields as a document of plain values, and back."""

import math
from typing import Any

import numpy as np
import torch

from .. import status
from ..audience import Audience
from ..context import Backdrop, Receiver, Round
from ..policies import read_policy
from ..price import PriceFunction
from ..regions import Shape
from .files import FORMAT, VERSION
from .section import Document, Section, plain, require
from .upgrade import upgraded

MASS_ERROR = 1e-6  # lets an editor round the masses to seven digits
UNKNOWN_ACTION = "actions has one that its receiver lacks"


def to_document(fields: dict[str, Any]) -> Document:
    """Each field is a key, without its underscore. A field that is an object writes itself."""
    document: Document = {"format": FORMAT, "version": VERSION}
    for name, value in fields.items():
        document[name.lstrip("_")] = value.write() if hasattr(value, "write") else value
    return plain(document)


def to_fields(document: Document, name: str) -> dict[str, Any]:
    """From a document of any version so far. `name` is what an error calls it."""
    version = document.get("version")
    if isinstance(version, int | float) and version > VERSION:
        raise ValueError(
            f"{name} has the newer format version {version}, and this release reads up to "
            f"{VERSION}; upgrade powerpersuade"
        )
    try:
        require(version in range(1, VERSION + 1), f"version {version!r} is unknown")
        saved = Section(upgraded(document), len(document["means"][0]))
        return _numbers(saved) | _signals(saved) | _replies(saved) | _objects(saved)
    except KeyError as error:
        raise ValueError(f"{name} is a damaged solution: {error} is missing") from None
    except (TypeError, ValueError, OverflowError, IndexError, RecursionError) as error:
        raise ValueError(f"{name} is a damaged solution: {error}") from None


def _numbers(saved: Section) -> dict[str, Any]:
    reason = saved.typed("status", str)
    require(reason in status.REMEDIES, f"status {reason!r} is unknown")
    names = saved.names("names")
    require(names is None or len(names) == saved.dim, f"names must be null or {saved.dim} strings")
    multipliers = np.array(saved.listed("multipliers"), dtype=float)
    require(multipliers.ndim == 1 and np.isfinite(multipliers).all(), "multipliers must be numbers")
    return {
        "value": saved.number("value"),
        "value_error": saved.number("value_error"),
        "upper_bound": saved.number_or("upper_bound", math.inf),
        "proved": saved.typed("proved", bool),
        "status": reason,
        "multipliers": torch.from_numpy(multipliers),
        "no_information": saved.number_or("no_information", math.nan),
        "full_information": saved.number_or("full_information", math.nan),
        "names": names,
        "history": tuple(_round(*row) for row in saved.typed("history", list)),
        "_why_unproved": saved.typed("why_unproved", str),
        "_why_unbounded": saved.typed("why_unbounded", str),
    }


def _round(number: int, value: float | None, bound: float | None, signals: int) -> Round:
    value = -math.inf if value is None else float(value)
    bound = math.inf if bound is None else float(bound)
    return Round(int(number), value, bound, int(signals))


def _signals(saved: Section) -> dict[str, Any]:
    masses = saved.array("masses", None)
    require(
        masses.min() >= 0 and abs(masses.sum() - 1) < MASS_ERROR, "masses are not probabilities"
    )
    names = saved.names("signal_names") if "signal_names" in saved.content else None
    are_names = names is None or len(names) == len(masses)
    require(are_names, f"signal_names must be null or {len(masses)} strings")
    return {
        "signal_names": names,
        "masses": torch.from_numpy(masses),
        "means": torch.from_numpy(saved.array("means", len(masses), saved.dim)),
        "payoffs": torch.from_numpy(saved.array("payoffs", len(masses))),
        "_posteriors": saved.optional_array("posteriors", None, saved.dim + 1),
    }


def _replies(saved: Section) -> dict[str, Any]:
    count = len(saved.listed("masses"))
    if saved.content.get("audience") is None:
        actions = saved.optional_array("actions", count)
        return {
            "actions": None if actions is None else torch.from_numpy(actions.astype(np.int64)),
            "receiver_welfare": saved.number_or("receiver_welfare", None),
            "_audience": None,
        }
    audience = Audience.read(saved.section("audience"), count)
    actions = saved.array("actions", count, len(audience.names))
    limits = list(map(len, audience.action_names or ())) or math.inf
    require(((actions >= 0) & (actions < limits) & (actions % 1 == 0)).all(), UNKNOWN_ACTION)
    return {
        "actions": torch.from_numpy(actions.astype(np.int64)),
        "receiver_welfare": torch.from_numpy(saved.array("receiver_welfare", len(audience.names))),
        "_audience": audience,
    }


def _objects(saved: Section) -> dict[str, Any]:
    count = len(saved.listed("masses"))
    policy = read_policy(saved.section("policy"))
    require(len(policy) == count, f"the policy has {len(policy)} signals, and masses has {count}")
    receiver = Receiver.read(saved.section("receiver"))
    if receiver.action_names is not None:
        actions = saved.array("actions", count)
        known = (actions >= 0) & (actions < len(receiver.action_names))
        require(known.all(), "action_names lacks an action")
    return {
        "_policy": policy,
        "_price": PriceFunction.read(saved.section("price")) if saved.has("price") else None,
        "_shape": Shape.read(saved.section("shape"), count),
        "_receiver": receiver,
        "_backdrop": Backdrop.read(saved.section("backdrop")),
    }
