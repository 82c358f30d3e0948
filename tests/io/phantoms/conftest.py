import pytest

from polyray._config.phantom import PhantomConfig
from polyray.io._phantoms.build import build_phantom, phantom_size


@pytest.fixture(scope="session")
def build():
    """Build a phantom as a job does, from the dumped config, and check what holds for all of them."""

    def build(source, **keys):
        config = PhantomConfig(source=source, **keys)
        reloaded = PhantomConfig.model_validate(config.model_dump(mode="json"))
        assert reloaded == config
        phantom = build_phantom(reloaded)
        pixels, slices = phantom_size(config)
        assert phantom.basis.shape == (len(config.materials), *phantom.grid.shape)
        assert phantom.grid.pixels == pixels
        assert phantom.grid.slices == slices or config.crop_to_body
        assert phantom.basis.dtype == float
        return phantom

    return build
