"""However the means reach a payoff's result, a needle behind them gets no false proof."""

import copy
import io
import queue
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from torch.utils import dlpack

import powerpersuade as pp

UNIT = pp.Prior.uniform(0, 1)
OPTIMUM = 0.6 - 1e-4  # at least: pooling the top 3/5 at 0.7 earns the needle


def needle(means):
    """A step, so that nothing is seen of it from anywhere else."""
    return ((means[:, 0] - 0.7).abs() < 1e-7).double()


def in_inference_mode(copy_of):
    def route(means):
        with torch.inference_mode():
            return needle(copy_of(means)).clone()

    return route


def on_a_thread(means):
    results = queue.Queue()
    threading.Thread(target=lambda: results.put(needle(means))).start()
    return results.get(timeout=60)


def copied_by_a_pool(means):
    with ThreadPoolExecutor(1) as pool:
        return needle(pool.submit(torch.clone, means).result())


def written_by_a_thread(means):
    buffer = torch.zeros_like(means)
    thread = threading.Thread(target=buffer.copy_, args=[means])
    thread.start()
    thread.join()
    return needle(buffer)


def through_a_buffer_and_a_thread(means):
    return on_a_thread(torch.zeros(means.shape, dtype=means.dtype).copy_(means))


def through_an_array(means):
    array = np.zeros(means.shape)
    torch.from_numpy(array).copy_(means)
    return needle(torch.tensor(array))


def through_an_earlier_view(means):
    buffer = torch.zeros_like(means)
    array = buffer.numpy()
    buffer.copy_(means)
    return needle(torch.tensor(array))


def with_hooks_off(means):
    with torch._C._DisableTorchDispatch():
        return needle(means)


def by_setting_data(means):
    other = torch.zeros_like(means)
    other.data = means
    return needle(other)


def through_a_file(means):
    file = io.BytesIO()
    torch.save(means, file)
    file.seek(0)
    return needle(torch.load(file))


def with_errors_swallowed(means):
    try:
        return needle(torch.from_numpy(means.numpy()))
    except Exception:
        return 0 * means[:, 0]


def behind_a_repeated_step(means):
    """The maximum is the first argument wherever it is not NaN."""
    sure, root = means[:, 0] + 2, ((means[:, 0] - 0.7).abs() - 1e-7).sqrt()
    return (sure > 0).double() - (torch.maximum(sure, root) > 0).double()


TRACED = {
    "NaN, in a repeated step": behind_a_repeated_step,
    "inference mode": in_inference_mode(lambda m: m.to(m.dtype, copy=True)),
    "inference mode, float": in_inference_mode(lambda m: m.float()),
    "inference mode, reshape": in_inference_mode(lambda m: m.expand(-1, 2).reshape(-1)[::2, None]),
    "inference mode, contiguous": in_inference_mode(lambda m: m.expand(-1, 2).contiguous()),
    "data": lambda m: needle(m.data),
    "vmap": torch.vmap(lambda row: needle(row[None])[0]),
    "minus infinity": lambda m: (-torch.special.entr((m[:, 0] - 0.7).abs() - 1e-7) - 40).sigmoid(),
    "NaN": lambda m: 1 - (((m[:, 0] - 0.7).abs() - 1e-7).sqrt() >= 0).double(),
}
UNTRACED = {
    "thread": on_a_thread,
    "pool": copied_by_a_pool,
    "written by a thread": written_by_a_thread,
    "buffer and thread": through_a_buffer_and_a_thread,
    "capsule": lambda m: needle(dlpack.from_dlpack(dlpack.to_dlpack(m))),
    "from_dlpack": lambda m: needle(torch.from_dlpack(m)),
    "NumPy's from_dlpack": lambda m: needle(torch.tensor(np.from_dlpack(m))),
    "array": through_an_array,
    "earlier view": through_an_earlier_view,
    "hooks off": with_hooks_off,
    "setting data": by_setting_data,
    "set_": lambda m: needle(m.new_empty(0).set_(m)),
    "file": through_a_file,
    "deepcopy": lambda m: needle(copy.deepcopy(m)),
    "list": lambda m: needle(m.new_tensor(m.tolist())),
    "swallowed": with_errors_swallowed,
}


def solved(route):
    def payoff(means):
        return route(means.detach()) - 1e-3 * (means[:, 0] - 0.5) ** 2

    assert payoff(torch.tensor([[0.7]], dtype=torch.float64)) > 0.99
    return pp.solve(UNIT, payoff, prove=True)


def test_probes_alone_miss_the_needle():
    assert pp.solve(UNIT, lambda m: needle(m) - 1e-3 * (m[:, 0] - 0.5) ** 2).upper_bound < 0.01


@pytest.mark.parametrize("name", TRACED)
def test_a_needle_that_is_traced_is_found(name):
    solution = solved(TRACED[name])
    assert solution.upper_bound >= OPTIMUM


@pytest.mark.parametrize("name", UNTRACED)
def test_what_is_not_traced_is_not_proved(name):
    solution = solved(UNTRACED[name])
    assert not solution.proved and "The proof failed" in solution.message


def test_a_payoff_in_inference_mode_is_proved():
    @torch.inference_mode()
    def payoff(means):
        return (3 * means**2 - 2 * means**3).reshape(-1).contiguous()

    solution = pp.solve(UNIT, payoff, prove=True)
    assert solution.proved and 539 / 1024 <= solution.upper_bound < 539 / 1024 + 1e-7


def test_tensors_that_a_payoff_keeps_still_work():
    kept = []

    def payoff(means):
        kept.append((means, torch.ones(3).cumsum(0)))
        assert kept[-1][1].tolist() == [1, 2, 3] and float(kept[-1][1][1]) == 2
        return -((means - 0.3) ** 2)

    assert pp.solve(UNIT, payoff, prove=True).proved
    for means, constant in kept:
        assert 0 <= means.detach().numpy().min() <= (means + 0).max().item() <= 1
        assert copy.deepcopy(constant).tolist() == [1, 2, 3]
