import os

# Set before NumPy loads: tests run side by side, and threads do not pay at these sizes.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
