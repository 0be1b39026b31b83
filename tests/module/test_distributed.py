"""Two gloo ranks on the loopback interface, against the plain formulas on the whole prior."""

import os
import sys
from datetime import timedelta

import pytest
import torch
import torch.distributed as dist

import powerpersuade as pp

from ..oracles import assert_agree, grid_states, loss_and_gradients, plain_loss_and_gradients, wavy

STATES = torch.rand(301, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(0))


def check(rank, folder):
    os.environ["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
    store = (folder / "store").as_uri()
    dist.init_process_group("gloo", store, timedelta(seconds=60), world_size=2, rank=rank)
    torch.set_num_threads(1)
    grid = pp.Prior.uniform([0, 0], 1, 33).shard(rank, 2), grid_states([0, 0], [1, 1], (33, 33))
    own = STATES[:100] if rank else STATES[100:]  # unequal shards, loaded apart
    options = {"eps": 0.01, "seed": rank, "dtype": torch.float64, "group": dist.group.WORLD}
    for shard, states in grid, (pp.Prior.from_samples(own), STATES):
        for eta in 0, 0.01:
            model = pp.LaguerrePersuasion(shard, wavy, 5, eta=eta, **options)
            expected = plain_loss_and_gradients(model, states)
            assert_agree(loss_and_gradients(model), expected, 1e-9)
    assert_agree(loss_and_gradients(model, own), expected, 1e-9)
    model.fit_weights()
    assert (5 * model.assign(STATES).mean(0) - 1).abs().max() < 1e-6
    torch.save(model.sites, folder / str(rank))
    dist.destroy_process_group()


@pytest.mark.slow
def test_two_ranks_get_the_loss_and_gradients_of_one(tmp_path):
    torch.multiprocessing.spawn(check, (tmp_path,), nprocs=2)
    assert torch.load(tmp_path / "0").equal(torch.load(tmp_path / "1"))
