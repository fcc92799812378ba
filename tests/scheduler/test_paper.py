import pytest


def test_the_first_week_of_2022(h2fcr, real_data):
    result = h2fcr(
        "plan", real_data / "prices/dk2_2022_study.csv", "--site", "paper", "--hours", 168, "--json"
    ).json
    assert result["profit_eur"] == pytest.approx(20_964.99, rel=1e-4)
    assert result["bound_eur"] == pytest.approx(result["profit_eur"], rel=1e-4)


@pytest.mark.slow
def test_the_first_month_of_2022(h2fcr, real_data):
    result = h2fcr(
        "plan", real_data / "prices/dk2_2022_study.csv", "--site", "paper", "--hours", 720, "--json"
    ).json
    assert result["profit_eur"] == pytest.approx(58_502, rel=1e-4)
