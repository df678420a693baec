"""Models for several horizons, joined into one."""

import numpy as np

from dsad_fit.terms.correction import joined, nearness
from dsad_model.terms.factors import Holiday, Lead

LEADS, HORIZONS = [Lead(1, 3), Lead(3, 8), Lead(8, 24)], np.arange(1.0, 25)


def on_a_holiday(model):
    def value(term):
        return np.prod([np.ones(24), *(each.at(HORIZONS) for each in term if isinstance(each, Lead))], axis=0)

    return sum(slope * value(term) for term, [slope] in model.items())


def test_the_joined_model_is_each_one_at_its_bend_and_their_mean_between():
    random = np.random.default_rng(0)
    terms = [(), (Holiday("then"),), *((Holiday("then"), lead) for lead in LEADS)]
    models = [{term: random.normal(size=1) for term in terms[at % 2 :]} for at in range(4)]
    says = nearness(LEADS, HORIZONS)
    np.testing.assert_allclose(says[:, [0, 2, 7, 23]], np.eye(4))
    expected = np.sum(says * [on_a_holiday(each) for each in models], axis=0)
    np.testing.assert_allclose(on_a_holiday(joined(LEADS, models)), expected)
