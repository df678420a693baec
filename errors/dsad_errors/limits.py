"""The stated limits of a model and a network. Input past one of them is refused."""

MAX_FEATURES = 1_000  # after text columns have become indicators
MAX_DEVICES = 10_000
MAX_FORMULAS = 100
MAX_VALUES = 200_000_000  # rows × columns read from one file
MAX_HORIZONS = 400
MAX_QUANTILES = 19
MAX_ROUNDS = 100_000
MAX_ID_LENGTH = 128
MAX_SHARED_READINGS = 10_000  # of the target, that a device holds of each neighbour
MAX_FRAME_BYTES = 32 * 2**20
MAX_JOURNAL_BYTES = 512 * 2**20  # what one agent may receive, and keep for replay, in one fit
