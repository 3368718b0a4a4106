import numpy as np
import pytest

from perr.inputs.spells import Spells, choose_spells, join_spells


def listed(spells):
    return list(zip(spells.person.tolist(), spells.start.tolist(), spells.end.tolist(), strict=True))


@pytest.mark.parametrize("within", [0, 1, 4])
def test_joining_equals_a_plain_loop(within):
    chance = np.random.default_rng(within)
    start = chance.integers(-40, 40, 300) + 1e14
    spells = Spells(chance.integers(0, 40, 300), start, start + chance.choice([0, 1, 3, 9, 9, 9, 20, np.inf], 300))
    expected = []
    for person, first, last in sorted(listed(spells)):
        if expected and expected[-1][0] == person and first <= expected[-1][2] + within:
            expected[-1] = (person, expected[-1][1], max(last, expected[-1][2]))
        else:
            expected.append((person, first, last))
    assert listed(join_spells(spells, within)) == expected


def test_the_spell_with_the_treatment_is_chosen_else_the_longest_else_the_earliest():
    spells = Spells(np.repeat([0, 1, 2], 2), np.array([0.0, 20] * 3), np.array([9.0, 21, 9, 40, 9, 29]))
    assert listed(choose_spells(spells, np.array([20, np.nan, 15]))) == [(0, 20, 21), (1, 20, 40), (2, 0, 9)]
