"""Kernels and their plumbing: compilation, SIMD lanes, random streams and samplers."""
