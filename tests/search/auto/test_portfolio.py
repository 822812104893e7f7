"""Dividing the evaluations between sources."""

import pytest

from cga_service.search.auto.portfolio import Portfolio, Share

pytestmark = pytest.mark.filterwarnings("error")


def spend(portfolio, count, **gains):
    names = []
    for _ in range(count):
        names.append(portfolio.next_sources()[0])
        portfolio.credit(names[-1], gains.get(names[-1], 0.0))
    return names


def test_turns_follow_the_shares_and_pass_to_those_after():
    portfolio = Portfolio({"a": Share(0.5), "b": Share(0.3), "c": Share(0.2)}, period=1000)
    turns = [portfolio.next_sources() for _ in range(100)]
    assert [turns.count(list(names)) for names in ("abc", "bc", "c")] == [50, 30, 20]


def test_shares_follow_gains_after_the_opening_and_starve_none():
    portfolio = Portfolio({"a": Share(1, 0.05, 0.5), "b": Share(0, 0.05, 0.5)}, 20, opening=50)
    assert set(spend(portfolio, 50, a=1e-2)) == {"a"}
    assert portfolio.shares == pytest.approx([0.95, 0.05])
    spend(portfolio, 1000, b=1e-2)
    assert portfolio.shares == pytest.approx([0.05, 0.95], abs=0.02)


def test_it_is_the_gain_per_evaluation_that_counts():
    portfolio = Portfolio({"a": Share(0.8), "b": Share(0.2)}, period=100)
    spend(portfolio, 100, a=0.01, b=0.02)
    assert 0.35 < portfolio.shares[0] < 0.75


def test_with_no_gain_or_a_tiny_one_the_shares_drift_to_the_idle_weights():
    portfolio = Portfolio({"a": Share(1, idle=0.3), "b": Share(0, idle=0.7)}, period=5)
    spend(portfolio, 500, a=1e-12)
    assert portfolio.shares == pytest.approx([0.3, 0.7], abs=0.01)


def test_a_long_study_reserves_the_late_shares():
    portfolio = Portfolio({"a": Share(1, idle=1), "b": Share(0, late=0.75)}, period=1)
    spend(portfolio, 5)
    assert portfolio.shares[1] < 0.05
    spend(portfolio, 2000)
    assert portfolio.shares == pytest.approx([0.25, 0.75], abs=0.03)


def test_a_source_with_no_share_changes_nothing():
    portfolio = Portfolio({"a": Share(1), "b": Share(0, idle=1)}, period=1)
    portfolio.credit("other", 1.0)
    assert portfolio.shares.tolist() == [1, 0]


def test_the_leading_share_is_that_of_the_first_weights_even_once_another_has_more():
    portfolio = Portfolio({"other": Share(0), "steps": Share(1, least=0.1)}, period=2)
    assert portfolio.leading_share == 1
    for _ in range(100):
        portfolio.credit("other", 1)
    assert portfolio.leading_share == pytest.approx(0.1, abs=0.01)
