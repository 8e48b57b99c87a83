import pytest

from bids_psyclass import PsyclassError
from bids_psyclass.api.arguments import checked_options

ALLOWED = ("l_freq", "h_freq", "reference")


def test_options_become_settings():
    cleaning = checked_options("clean", {"l_freq": 1, "h_freq": None, "reference": "Cz"}, ALLOWED).cleaning
    assert (cleaning.l_freq, cleaning.h_freq, cleaning.reference) == (1.0, 45.0, ("Cz",))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lfreq": 1}, r"clean\(\) has no option lfreq. Did you mean l_freq\?"),
        ({"folds": 3}, "no option folds. Its options are l_freq, h_freq, reference"),
        ({"l_freq": -1}, r"clean\(\): l_freq must be a number from"),
        ({"l_freq": 30, "h_freq": 31}, "h_freq 31 must be at least 2 Hz above l_freq 30"),
    ],
)
def test_a_wrong_option_is_named_as_in_python(options, message):
    with pytest.raises(ValueError, match=message) as caught:
        checked_options("clean", options, ALLOWED)
    assert isinstance(caught.value, PsyclassError) and "--" not in str(caught.value)
