"""Train and score Xie 2024's network. Only this module needs PyTorch."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from odc_sst.errors import UsageError
from odc_sst.methods.neural import LEAK, WIDTHS, Network, with_difference

MIN_SCENES = 5
_RANGE_MARGIN = 0.02


def held_out_scenes(scenes: np.ndarray, seed: int) -> np.ndarray:
    """The rows of a fifth of the scenes. Pixels of one scene share a sky, so they stay together."""
    names = np.unique(scenes)
    if len(names) < MIN_SCENES:
        raise UsageError(
            f"{len(names)} scenes are too few to train on and keep some out. "
            f"Collocate {MIN_SCENES} at the very least; a network needs hundreds."
        )
    return np.isin(scenes, np.random.default_rng(seed).permutation(names)[: len(names) // 5])


def train(
    inputs: np.ndarray,
    sst_degc: np.ndarray,
    held_out: np.ndarray,
    sensor: str,
    *,
    simulated: bool,
    epochs: int = 400,
    batch_size: int = 8,
    learning_rate: float = 2e-4,
    seed: int = 0,
    track: Callable[[range], Iterable[int]] = iter,
) -> Network:
    """Adam on the squared error; the defaults are the paper's. ``held_out`` rows only score it."""
    try:
        import torch
    except ImportError:
        raise UsageError('Training needs the "neural" extra: pip install ".[neural]".') from None

    x, y = inputs[~held_out], sst_degc[~held_out]
    centre, scaling, y_scale = x.mean(axis=0), _scaling(x), max(y.std(), 0.1)
    rows = torch.tensor((x - centre) @ scaling, dtype=torch.float32)
    targets = torch.tensor((y[:, None] - y.mean()) / y_scale, dtype=torch.float32)
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        layers = [torch.nn.Linear(*sizes) for sizes in pairwise(WIDTHS)]
        leaky = torch.nn.LeakyReLU(LEAK)
        model = torch.nn.Sequential(layers[0], leaky, layers[1], leaky, layers[2])
        optimiser = torch.optim.Adam(model.parameters(), learning_rate)
        # Without a falling rate, the last few batches would leave their bias in the weights.
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, epochs)
        for _ in track(range(epochs)):
            for batch in torch.randperm(len(rows)).split(batch_size):
                optimiser.zero_grad()
                torch.nn.functional.mse_loss(model(rows[batch]), targets[batch]).backward()
                optimiser.step()
            schedule.step()

    weights = [np.vstack([k.weight.detach().numpy().T, k.bias.detach().numpy()]) for k in layers]
    weights[0][:-1] = scaling @ weights[0][:-1]
    weights[-1] *= y_scale
    weights[-1][-1] += y.mean()
    spanned = with_difference(x)
    margin = _RANGE_MARGIN * np.ptp(spanned, axis=0) + 0.01
    limits = spanned.min(axis=0) - margin, spanned.max(axis=0) + margin
    network = Network(sensor, centre, weights, *limits, rmse_k=np.nan, simulated=simulated)
    error_k = network.sst_degc(inputs[held_out]) - sst_degc[held_out]
    if not np.isfinite(error_k).all():
        raise UsageError("Training diverged. Lower --learning-rate.")
    return replace(network, rmse_k=float(np.sqrt(np.mean(error_k**2))))


def _scaling(inputs: np.ndarray) -> np.ndarray:
    """To unit variance. The second radiance becomes what the first does not explain of it."""
    mixing = np.eye(inputs.shape[1])
    covariance = np.cov(inputs[:, :2].T)
    mixing[0, 1] = -covariance[0, 1] / max(covariance[0, 0], 1e-9)
    spread = (inputs @ mixing).std(axis=0)
    return mixing / np.where(spread > 1e-4, spread, np.inf)
