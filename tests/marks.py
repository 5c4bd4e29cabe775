"""Marks that several test files share."""

import pytest


def falls_short(reason):
    """Expect a bound to be missed. A warning or a crash still fails the test.

    Assert a ceiling before applying the mark, so that the miss cannot grow unseen.
    """
    return pytest.mark.xfail(strict=True, raises=AssertionError, reason=reason)


def quick_only(cases, *quick):
    """Mark all but the ``quick`` cases as extended, so that only CI runs them."""
    assert all(case in list(cases) for case in quick)
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]),
            marks=() if case in quick else pytest.mark.extended,
        )
        for case in cases
    ]
