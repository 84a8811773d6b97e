import os

# As the command line does: BLAS threads only spin on matrices this small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
