"""Online statistics: Numba kernels over arrays that the caller owns."""
