"""Internal views of a detector, if it has them: reconstructions, attention maps, images and the latent space."""

from dataclasses import dataclass

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Reader, Tensors
from plantwatch.models.preprocessing.preprocessor import PreprocessingState
from plantwatch.models.scoring.scorer import Scorer
from plantwatch.reporting.charts.plotly_base import (
    BLUE,
    VERMILION,
    Figure,
    axis,
    figure,
    heading,
    line,
    numbers,
    panels,
)
from plantwatch.reporting.monitor_run import MonitorRun

LATENT_WINDOWS, MIN_WINDOWS = 160, 12
MAX_SIDE, MAX_HEADS = 48, 4
SEQUENTIAL = "Cividis"
WHICH = ("A usual window", "The highest score")


@dataclass(frozen=True)
class CaptionedFigure:
    title: str
    caption: str
    figure: Figure


def internals_of(run: MonitorRun, scorer: Scorer, scores: Floats, read: Reader) -> list[CaptionedFigure]:
    """The internal views of `scorer`. `scores` are its scores on the rows of `run`, and `read` returns its sensors."""
    length = scorer.detector.warm_up_rows + 1
    whole = np.flatnonzero(~np.isnan(scores) & (run.rows >= length - 1))
    if not scorer.detector.output.reconstructs or len(whole) < MIN_WINDOWS:
        return []
    ranked = whole[np.argsort(scores[whole])]
    faulty, normal = whole[run.truth.faulty[whole]], whole[~run.truth.faulty[whole]]
    spread = [
        rows[:: -(-len(rows) // count)]
        for rows, count in ((normal, LATENT_WINDOWS), (faulty, LATENT_WINDOWS // 3))
        if len(rows)
    ]
    chosen = np.concatenate([ranked[[len(ranked) // 2, -1]], *spread])
    ticks = run.window_rows(chosen, length)
    wanted = np.unique(ticks)
    raw = np.stack([scorer.cleaned(window) for window in read(wanted)[np.searchsorted(wanted, ticks)]])
    windows = np.stack([scorer.preprocessing.apply(window, PreprocessingState())[0] for window in raw])

    seen = scorer.detector.inspect(windows[:2])
    views = [_reconstructions(scorer, raw[:2], windows[:2] - seen["reconstruction"])]
    if "attention" in seen:
        views.append(_attention(seen))
    if "images" in seen:
        views.append(_images(seen))
    if "latent" in seen:
        batches = np.array_split(windows[2:], -(-len(windows) // 32))
        latents = np.concatenate([scorer.detector.inspect(batch)["latent"] for batch in batches])
        if np.ptp(latents, axis=0).any():
            views.append(_latent_space(latents, run.truth.faulty[chosen[2:]]))
    return views


def _reconstructions(scorer: Scorer, raw: Floats, errors: Floats) -> CaptionedFigure:
    sensor = int(np.nansum(errors[1] ** 2, axis=0).argmax())
    rebuilt, x = raw - errors * scorer.preprocessing.scale, list(range(raw.shape[1]))
    traces, domains = [], panels(2, 0.1)
    places: list[Figure] = [{"yaxis": "y2"}, {"showlegend": False}]
    for place, on in enumerate(places):
        traces += [
            line(x, numbers(rebuilt[place, :, sensor], 6), "reconstructed", VERMILION, "dot", 2, **on),
            line(x, numbers(raw[place, :, sensor], 6), "measured", BLUE, **on),
        ]
    plot = figure(
        traces,
        360,
        xaxis=axis("time step"),
        yaxis={"domain": domains[1]},
        yaxis2={"domain": domains[0], "matches": "y"},
        annotations=[heading(words, domain[1]) for words, domain in zip(WHICH, domains, strict=True)],
    )
    caption = f"The sensor is {scorer.sensors[sensor]}. The detector reconstructs only normal behaviour well."
    return CaptionedFigure("Reconstructions", caption, plot)


def _attention(seen: Tensors) -> CaptionedFigure:
    layers = seen["attention"][1][:, :MAX_HEADS]
    maps = {
        f"Layer {layer + 1}, head {head + 1}": layers[layer, head]
        for layer, head in np.ndindex(layers.shape[:2])
    }
    caption = "In the window with the highest score. Each row is a time step, light where it attends."
    return CaptionedFigure("Attention maps", caption, _squares(maps))


def _images(seen: Tensors) -> CaptionedFigure:
    kinds = ("angular field", "recurrence")
    images = {
        f"{which}: {kind}": seen["images"][window, 0, place]
        for window, which in enumerate(("Usual", "Highest"))
        for place, kind in enumerate(kinds)
    }
    caption = (
        "The first channel of a usual window, and of that with the highest score, as the network sees them."
    )
    return CaptionedFigure("Windows as images", caption, _squares(images))


def _squares(images: dict[str, Floats]) -> Figure:
    """Heat maps in two columns. A large image is shrunk by max pooling."""
    rows = panels(-(-len(images) // 2), 0.3 / len(images))
    traces, headings, layout = [], [], {}
    for place, (title, image) in enumerate(images.items()):
        starts = np.arange(0, len(image), -(-len(image) // MAX_SIDE))
        small = np.maximum.reduceat(np.maximum.reduceat(image, starts, axis=0), starts, axis=1)
        number, left, domain = place + 1 if place else "", 0.52 * (place % 2), rows[place // 2]
        on = {"xaxis": f"x{number}", "yaxis": f"y{number}"}
        traces.append(
            {"type": "heatmap", "z": numbers(small, 2), "colorscale": SEQUENTIAL, "showscale": False, **on}
        )
        layout[f"xaxis{number}"] = {"domain": [left, left + 0.48], "visible": False}
        layout[f"yaxis{number}"] = {"domain": domain, "visible": False, "autorange": "reversed"}
        headings.append(heading(title, domain[1]) | {"x": left})
    return figure(traces, 20 + 190 * len(rows), annotations=headings, **layout)


def _latent_space(latents: Floats, faulty: Flags) -> CaptionedFigure:
    from sklearn.manifold import TSNE  # slow to import

    perplexity = min(20, len(latents) // 3)
    points = TSNE(
        perplexity=perplexity, max_iter=400, init="random", method="exact", random_state=0
    ).fit_transform(latents)
    groups = (("other windows", ~faulty, BLUE, "circle"), ("in a known incident", faulty, VERMILION, "x"))
    traces = [
        {"mode": "markers", "name": name, "x": numbers(points[rows, 0]), "y": numbers(points[rows, 1])}
        | {"marker": {"color": colour, "symbol": symbol, "size": 7, "opacity": 0.75}, "hoverinfo": "skip"}
        for name, rows, colour, symbol in groups
        if rows.any()
    ]
    caption = (
        f"t-SNE of {len(latents)} windows. Close ones look alike to the detector; the axes mean nothing."
    )
    return CaptionedFigure(
        "The latent space", caption, figure(traces, 340, xaxis={"visible": False}, yaxis={"visible": False})
    )
