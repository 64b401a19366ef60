from gpusearch.backends.cpu.extend import SEED_BITS, Effort, extend

__all__ = ["SEED_BITS", "Effort", "extend"]
