from gpusearch.backends.cuda.header import HEADER, header


def test_the_kernels_constants_are_those_of_python():
    assert HEADER.read_text() == header(), "run: python -m gpusearch.backends.cuda.header"
