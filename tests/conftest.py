import os

# The tests run in parallel, and the dense references are too small to gain from BLAS threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
