import pytest

from tests.fuzzing import TARGETS, attempt


@pytest.mark.parametrize("target", TARGETS)
def test_damaged_input_is_taken_or_refused_with_a_message(tmp_path, target):
    taken = [attempt(target, seed, tmp_path / str(seed)) for seed in range(120)]
    assert 0 < sum(taken) < len(taken)
