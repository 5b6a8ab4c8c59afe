from pathlib import Path

import pytest

import surface


def test_what_was_released_is_still_there():
    released = Path(__file__).with_name("surface.txt").read_text("utf-8").splitlines()
    assert released
    assert surface.broken(released, surface.facts()) == []


@pytest.mark.parametrize(
    ("later", "breaks"),
    [
        (lambda a, b, c=1, *, d=2: None, False),
        (lambda a, b=0, c=1, e=3, *, d=2, f=4: None, False),
        (lambda b, a, c=1, *, d=2: None, True),
        (lambda a, b, c=5, *, d=2: None, True),
        (lambda a, b, c=1: None, True),
        (lambda a, b, *, c=1, d=2: None, True),
        (lambda a, b, c=1, *, d=2, e: None, True),
    ],
)
def test_only_additions_pass(later, breaks):
    released = list(surface.signature_facts("f", lambda a, b, c=1, *, d=2: None))
    assert bool(surface.broken(released, list(surface.signature_facts("f", later)))) == breaks
