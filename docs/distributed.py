"""Train on several processes: `torchrun --nproc-per-node 2 docs/distributed.py`."""

import os

import torch
import torch.distributed as dist

import powerpersuade as pp

device = f"cuda:{os.environ['LOCAL_RANK']}" if torch.cuda.is_available() else "cpu"
dist.init_process_group("gloo" if device == "cpu" else "nccl")
prior, payoff = pp.Prior.uniform([0, 0], [2, 2]), pp.Monopolist([1, 1.25])
shard = prior.shard(dist.get_rank(), dist.get_world_size())
model = pp.LaguerrePersuasion(shard, payoff, seed=0, device=device, group=dist.group.WORLD)

optimiser = torch.optim.Adam(model.parameters(), lr=0.02)
for _ in range(300):
    optimiser.zero_grad()
    model().backward()
    optimiser.step()

if dist.get_rank() == 0:
    whole = pp.LaguerrePersuasion(prior, payoff)
    whole.load_state_dict(model.state_dict())
    print(whole.solution())
dist.barrier()  # a process that leaves while the group is at work can abort
dist.destroy_process_group()
