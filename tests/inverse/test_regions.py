import numpy as np
import pytest

import dolfinx_klshell as kl


def spot(x):
    return np.where((abs(x[0] - 0.5) < 0.25) & (abs(x[1] - 0.375) < 0.25), 3.0, 1.0)


def noisy(sheet):
    return kl.virtual.add_noise([sheet.data(spot)], absolute=3e-4)


@pytest.mark.parallel
@pytest.mark.parametrize("named", [False, True])
def test_given_regions_have_one_value_each(sheet, comm, named):
    outline = kl.Polygon([(0.25, 0.125), (0.75, 0.125), (0.75, 0.625), (0.25, 0.625)])
    space = kl.ShellSpace(comm, kl.rectangle(1.0, 1.0).with_region("spot", outline).refined(16, 2))
    mu = sheet.function(kl.material_space(space, 8, piecewise_constant=True), 1.0)
    unknown = kl.Unknown(mu, regions=["spot"] if named else lambda x: spot(x) > 2)
    result = kl.identify(kl.Experiment(sheet.stretched(space, mu), noisy(sheet)), unknown)
    rest, inside = result.parameters["mu"].regions
    assert (rest.value, inside.value, inside.share) == pytest.approx(
        (1, 3, 0.25), rel=0.06
    )  # splines round off the kink
    assert 0.01 < inside.std / inside.value < 0.04  # the load cell's 1 %, and the mesh's pattern
    assert len(np.unique(result.parameters["mu"].values)) == 2


@pytest.mark.parallel
def test_a_sharp_field_gets_a_sharp_prior_and_falls_into_its_materials(sheet):
    experiment, mu = sheet.experiment(noisy(sheet), elements=16, material=16)
    result = kl.identify(experiment, kl.Unknown(mu, segments=2))
    soft, stiff = result.parameters["mu"].regions
    assert result.parameters["mu"].penalty == "total-variation"
    assert (soft.value, stiff.value) == pytest.approx((1, 3), rel=0.06)  # the spot is eight elements wide
    assert stiff.share == pytest.approx(0.25, abs=0.06)
    assert any("segment 2" in note for note in result.notes)


def test_a_region_that_does_not_exist_is_named(sheet):
    experiment, mu = sheet.experiment(sheet.data(spot), elements=4)
    with pytest.raises(kl.InputError, match="no region 'scar'"):
        kl.identify(experiment, kl.Unknown(mu, regions=["scar"]))
