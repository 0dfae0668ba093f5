"""What kernels are written with: compilation, records, and arithmetic on SIMD lanes. No statistics."""
