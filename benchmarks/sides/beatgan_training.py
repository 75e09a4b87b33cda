"""One training step of BeatGAN at its published ECG size: ours, and the same written in the plainest way."""

import torch
from torch import Tensor, nn
from torch.nn.functional import mse_loss, softplus

from benchmarks.sides.networks import BEAT, timed_on_device, untrained
from benchmarks.sides.signal import readings
from benchmarks.timing import Timing


def step(plain: bool) -> Timing:
    detector = untrained("beatgan", "paper", 1, beat=BEAT)
    network, settings = detector.network.train(), detector.settings
    batch = detector.to_batch(readings(settings.batch_size * BEAT).reshape(-1, BEAT, 1))
    if not plain:
        optimizers = detector.optimizers()
        return timed_on_device(lambda: detector.train_step(batch, optimizers, 0)["reconstruction"].item())

    for weight in network.parameters():
        weight.data = weight.data.contiguous()  # torch's usual layout, which suits its 1-D convolutions
    generator = nn.Sequential(network.encoder.body, nn.Flatten(), network.encoder.head, network.decoder.body)
    features, verdict = network.discriminator.body, nn.Sequential(nn.Flatten(), network.discriminator.head)
    for_generator, for_discriminator = (
        torch.optim.Adam(part.parameters(), settings.learning_rate, (0.5, 0.999))
        for part in (generator, network.discriminator)
    )
    beats = batch.mT.contiguous()

    def plain_step() -> float:
        rebuilt = generator(beats)
        real, fake = verdict(features(beats)), verdict(features(rebuilt.detach()))
        _descend(for_discriminator, softplus(-real).mean() + softplus(fake).mean())
        with torch.no_grad():
            wanted = features(beats)
        loss = mse_loss(rebuilt, beats) + settings.adversarial_weight * mse_loss(features(rebuilt), wanted)
        _descend(for_generator, loss)
        return loss.item()

    return timed_on_device(
        plain_step,
        "The plain loop has the same layers and losses. Like the paper, it moves the discriminator first.",
    )


def _descend(optimizer: torch.optim.Optimizer, loss: Tensor) -> None:
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
