import numba

from polyray._cli import first_run


def test_compiling_is_announced_once_and_only_when_it_happens():
    said, double = [], numba.njit(lambda value: 2 * value)
    for expected in (1, 0):
        with first_run.compiling(said.append, ahead=False):
            assert (double(1), double(1.5)) == (2, 3.0)
        assert len(said) == expected and all("Compiling" in line for line in said)
        said.clear()


def test_the_helper_compiles_the_kernels_that_the_run_waits_for():
    from polyray.operators._kernels import crossings, stages
    from polyray.solvers import _denoiser_kernels

    first_run._compile_ahead()
    for module in (crossings, stages, _denoiser_kernels):
        assert module.__name__.endswith(first_run._COMPILED_AHEAD)
        assert any(getattr(each, "signatures", None) for each in vars(module).values())
