"""The CPU kernels. Each states its recurrence, whose symbols the CUDA kernel of the same name also uses."""
