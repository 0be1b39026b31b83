"""Solve many problems at once: `python docs/parallel.py`."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import torch

import powerpersuade as pp


def revenue(price: float) -> float:
    torch.set_num_threads(1)
    prior = pp.Prior.uniform([0, 0], 2)
    return pp.solve(prior, pp.Monopolist([1, price]), progress=False).value


if __name__ == "__main__":
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        print(*pool.map(revenue, [1.25, 2]))
