"""A file for each kind of policy. A kind that has a saved form of its own has a row here."""

from ..saving.section import Section, require
from .base import Policy
from .blend import Blend
from .diagram import Diagram
from .lottery import Lottery
from .revealing import RevealingDiagram

SAVED_KINDS: dict[str, type[Diagram | RevealingDiagram | Lottery | Blend]] = {
    kind.KIND: kind for kind in (Diagram, RevealingDiagram, Lottery, Blend)
}


def read_policy(saved: Section) -> Policy:
    kind = saved.typed("kind", str)
    require(kind in SAVED_KINDS, f"the kind of policy {kind!r} is unknown")
    return SAVED_KINDS[kind].read(saved)
