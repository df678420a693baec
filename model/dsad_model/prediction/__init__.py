"""From rows to quantiles. Start at `predictor`, which every entrance uses."""
