"""Stated limits of a network. Input past one of them is refused."""

MAX_FEATURES = 1_000  # after text columns have become indicators
MAX_QUANTILES = 19
MAX_ROUNDS = 100_000
MAX_DEVICES = 2_000  # the root takes the spectrum of the dense graph Laplacian
MAX_ID_LENGTH = 128
MAX_FRAME_BYTES = 32 * 2**20
MAX_JOURNAL_BYTES = 512 * 2**20  # what one agent may receive, and keep for replay, in one fit
