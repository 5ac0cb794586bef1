import os
import signal

# Set before NumPy loads: tests run side by side, and threads do not pay at these sizes.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

# A shell starts background jobs with SIGINT ignored, and our children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
