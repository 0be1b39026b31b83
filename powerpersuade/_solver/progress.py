"""Tell the user how a solve is going: the history, the callback and the progress bar."""

import sys
from collections.abc import Callable
from typing import Any

from .._quiet import ignoring_warnings
from .._solution.context import Round
from .._solution.regions import counted


class Watcher:
    def __init__(
        self, show: bool | str, callback: Callable[[Round], Any] | None, title: str = "solve"
    ) -> None:
        if show not in (True, False, "auto"):
            raise ValueError(f'progress must be True, False or "auto", not {show!r}')
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {callback!r}")
        self.callback = callback
        self.title = title
        self.history: list[Round] = []
        self.show = _watched() if show == "auto" else show
        self.bar: Any = None

    def note(self, value: float, bound: float, signals: int) -> bool:
        """Record a round. Returns whether the callback asks to stop."""
        step = Round(len(self.history), value, bound, signals)
        self.history.append(step)
        self.tell(f"value {value:.7g}, gap {bound - value:.1e}, {counted(signals, 'signal')}")
        return self.callback is not None and self.callback(step) is True

    def tell(self, news: str) -> None:
        if self.show:
            if self.bar is None:
                self.bar = _new_bar(self.title)
            self.bar.set_postfix_str(news, refresh=False)
            self.bar.update()

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()


def _watched() -> bool:
    """Whether this is a terminal or Jupyter. Having imported Jupyter's modules is not enough."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())


def _new_bar(title: str) -> Any:
    with ignoring_warnings():  # in Jupyter without ipywidgets it falls back to text
        from tqdm.auto import tqdm

    return tqdm(desc=title, unit=" rounds", leave=False)
