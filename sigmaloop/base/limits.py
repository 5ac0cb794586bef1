"""Sizes past which input is refused before anything is allocated. All are well above real use."""

MAX_STATES = 2_000
MAX_SIGNALS = 1_000  # inputs, and separately outputs
MAX_SENSORS = 64  # devices; each is a process, or a container
MAX_STEPS = 10_000_000
MAX_FILE_BYTES = 256 * 2**20  # on disk, and again once decompressed
MAX_NUMBERS = 13_000_000  # in a text file: room for three matrices of the largest plant
MAX_LOG_CELLS = 20_000_000  # rows × columns
MAX_KEY_PARTS = 64
MAX_SWEEP_CELLS = 10_000
MAX_TRIALS = 1_000_000  # in one cell of a campaign
MAX_STORE_BYTES = 2**30  # of what one filter, learner or recording keeps in one trial

NEVER = 2**62  # the step of something that does not happen

# Threads do not pay on matrices of our size, and they make results depend on the core count.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
