"""Where each public data set is published, and the hashes of its files."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

GITHUB = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class Publisher:
    credit: str
    base: str
    """The base URL. A file's path is appended to it."""
    archives: dict[str, str] = field(default_factory=dict)
    """The address of a zip file, by the ending of the paths that come from it."""


PUBLISHERS = {
    "batadal": Publisher(
        "Taormina et al. 2018; CC BY 4.0",
        "https://www.batadal.net/data",
        {"test_dataset.csv": "https://www.batadal.net/data/BATADAL_test_dataset.zip"},
    ),
    "tep": Publisher(
        "Downs and Vogel 1993; the Braatz group's files, under the University of Illinois licence",
        f"{GITHUB}/camaramm/tennessee-eastman-profBraatz/df23f0ae22127db9c1d954ba456788c4d4c5470d",
    ),
    "skab": Publisher("Katser and Kozitsin 2020; GPL-3.0", f"{GITHUB}/waico/SKAB/master"),
    "smd": Publisher("Su et al. 2019; MIT", f"{GITHUB}/NetManAIOps/OmniAnomaly/master/ServerMachineDataset"),
    "mitdb": Publisher(
        "Moody and Mark 2001, PhysioNet; ODC-By 1.0", "https://physionet.org/files/mitdb/1.0.0"
    ),
    "mocap": Publisher(
        "CMU Graphics Lab (mocap.cs.cmu.edu, funded by NSF EIA-0196217); free for research, not for resale",
        f"{GITHUB}/hi-bingo/BeatGAN/a2424ee32fc9a8358204d1a99a7263c899bb37c2/experiments/mocap/dataset",
    ),
    "nab": Publisher("Lavin and Ahmad 2015, Numenta; MIT", f"{GITHUB}/numenta/NAB/master"),
    "smap_msl": Publisher(
        "Hundman et al. 2018, NASA JPL; under the licence of their telemanom repository",
        f"{GITHUB}/khundman/telemanom/master",
        {
            ".npy": "https://www.kaggle.com/api/v1/datasets/download/patrickfleith/nasa-anomaly-detection-dataset-smap-msl"
        },
    ),
}


def hashes_of(name: str) -> dict[str, str]:
    """Return the SHA-256 of each file of the data set `name`, keyed by its path within the set."""
    lines = (Path(__file__).with_name("hashes") / f"{name}.txt").read_text(encoding="utf-8").splitlines()
    return {path: digest for digest, path in map(str.split, lines)}


def content_hash(content: bytes) -> str:
    """SHA-256. Text is hashed with Unix line ends, since copies of one file differ in those."""
    return hashlib.sha256(content if b"\0" in content else content.replace(b"\r\n", b"\n")).hexdigest()
