"""The CPU kernels. Each states its recurrence, and its signature is the contract of its CUDA twin."""
