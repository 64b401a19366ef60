"""Launches kernels/*.cu on a device. docs/gpu.md says how to add a kernel."""
