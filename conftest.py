"""Settings for the whole suite."""

import os

# Before numpy loads: in-memory federations are threads, and BLAS threads would fight them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
