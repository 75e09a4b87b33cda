"""The layers and losses of the deep detectors: plain torch, with no training or scoring."""
