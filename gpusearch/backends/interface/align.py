from gpusearch.backends.cpu.align import Anchors, Beam, Halves, align

__all__ = ["Anchors", "Beam", "Halves", "align"]
