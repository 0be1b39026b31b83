"""A plugin: evidence that the judge has to drop is a method's fault, and fails the test."""

import logging

import pytest

from powerpersuade._judge import evidence, judge, several


def pytest_addoption(parser):
    parser.addoption(
        "--lower-bounds",
        type=float,
        default=0.0,
        metavar="AMOUNT",
        help="plant a fault in every price, to see that the tests notice",
    )


def lower_bounds(monkeypatch, amount):
    integrated = evidence._integrated
    monkeypatch.setattr(
        evidence, "_integrated", lambda problem, price: integrated(problem, price.raised(-amount))
    )
    on_atoms = evidence.bound_on_atoms

    def lowered(*arguments):
        value, price = on_atoms(*arguments)
        return value - amount, price.raised(-amount)

    monkeypatch.setattr(evidence, "bound_on_atoms", lowered)
    price_of = several.obedience_price
    monkeypatch.setattr(
        several, "obedience_price", lambda *arguments: price_of(*arguments).raised(-amount)
    )


class Complaints(logging.Handler):
    def __init__(self):
        super().__init__()
        self.messages = []

    def emit(self, record):
        self.messages.append(record.getMessage())

    def taken(self):
        """What the judge has said so far. A test that takes it is not failed for it."""
        messages, self.messages = self.messages, []
        return "\n".join(messages)


@pytest.fixture(autouse=True)
def complaints(request, monkeypatch):
    if amount := request.config.getoption("lower_bounds"):
        lower_bounds(monkeypatch, amount)
    handler = Complaints()
    judge.log.setLevel(logging.INFO)
    judge.log.addHandler(handler)
    yield handler
    judge.log.removeHandler(handler)


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    result = yield
    if messages := pyfuncitem.funcargs["complaints"].taken():
        pytest.fail(messages, pytrace=False)
    return result
