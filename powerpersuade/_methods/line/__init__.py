"""One dimension, globally: pools, bi-pools and revealed intervals."""
