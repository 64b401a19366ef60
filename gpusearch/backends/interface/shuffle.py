from gpusearch.backends.cpu.shuffle import shuffle, with_decoys

__all__ = ["shuffle", "with_decoys"]
