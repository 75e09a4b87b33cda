"""The rows that time the detectors' own work. Each side's function says exactly what it does."""

from benchmarks.orion import orion_python
from benchmarks.rows import Row, Side

ROWS = [
    Row(
        "tadgan-step",
        "TadGAN training step, same layer sizes, batch and critic steps",
        "Orion's TadGAN",
        Side("benchmarks.sides.networks:tadgan_step"),
        Side("benchmarks.sides.orion:tadgan_step", python=orion_python),
        floor=3,
        goal=8,
    ),
    *(
        Row(
            name,
            work,
            "Orion's `tadgan` pipeline",
            Side("benchmarks.sides.networks:tadgan_intervals", settings),
            Side("benchmarks.sides.orion:tadgan_intervals", python=orion_python),
            floor=15,
            goal=40,
        )
        for name, work, settings in (
            ("tadgan-intervals", "TadGAN from series to intervals, 4,032 rows, from every fifth window", {}),
            ("tadgan-every-window", "the same from every window", {"offline_stride": 1}),
        )
    ),
    Row(
        "beatgan",
        "BeatGAN scoring a beat at its ECG size",
        "as many operations of float32 matrix multiplication",
        Side("benchmarks.sides.networks:beatgan_scoring"),
        Side("benchmarks.sides.networks:matrix_multiply"),
        floor=0.6,
        goal=0.85,
        kind="share",
    ),
    Row(
        "beatgan-step",
        "BeatGAN training step at its published ECG size",
        "a plain eager loop of the same network",
        Side("benchmarks.sides.beatgan_training:step", {"plain": False}),
        Side("benchmarks.sides.beatgan_training:step", {"plain": True}),
        floor=1.2,
        goal=2,
    ),
    Row(
        "images",
        "GAF and recurrence images of a 64-row window",
        "pyts, once compiled",
        Side("benchmarks.sides.series:images"),
        Side("benchmarks.sides.series:pyts_images"),
        floor=5,
        goal=20,
    ),
    Row(
        "dtw",
        "DTW error, 4,032 rows",
        "pyts, once compiled",
        Side("benchmarks.sides.series:dtw_error"),
        Side("benchmarks.sides.series:pyts_dtw_error"),
        floor=5,
        goal=20,
    ),
    *(
        Row(
            name,
            f"{title}'s latent search, for a window",
            "one window at a time",
            Side("benchmarks.sides.networks:latent_search", {"name": name, "batched": True}),
            Side("benchmarks.sides.networks:latent_search", {"name": name, "batched": False}),
            floor=6,
            goal=20,
        )
        for name, title in {"madgan": "MAD-GAN", "tanogan": "TAnoGAN"}.items()
    ),
]
