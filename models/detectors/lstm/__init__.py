"""An LSTM that predicts the next row.

- `detector`: the layers and the presets

Predicts each row from the rows before it. It never sees the row that it scores, so it cannot copy a sudden fault
into its output. It is poor on ECG, where the next tick of an abnormal beat is about as easy to predict as that of a
normal one.

Scores: `chart`; `paper`, the norm of the prediction error; `smoothed` (not causal), its centred moving mean. The
"reconstruction" is each row as predicted from the earlier rows of its window.

Differences from the paper: the TadGAN paper names this model and gives no sizes. The `paper` preset takes
TadGAN's 100 rows of history, batch and steps; the two layers of 80 are our choice. Training predicts every row of a
window and not only the last, which gives more training examples for the same work and lets a whole beat be scored
in one pass.
"""
