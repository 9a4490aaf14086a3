import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import InputError, exact_ratio, formula_ratio
from controller.systems.law import Poles
from tests.oracle import step_info

# Ts/Tc for orders 1 to 20, from Table 2.1 of Dodds (2008).
TABLE_2_1 = {
    5: "2.9957 4.7438 6.2958 7.7537 9.1536 10.5131 11.8424 13.1482 14.4347 15.7053 "
    "16.9623 18.2075 19.4426 20.6686 21.8865 23.0972 24.3012 25.4992 26.6918 27.8793",
    2: "3.9118 5.8338 7.5165 9.0841 10.5804 12.0270 13.4364 14.8166 16.1731 17.5098 "
    "18.8298 20.1352 21.4279 22.7094 23.9809 25.2434 26.4976 27.7444 28.9844 30.2181",
}


def test_the_command_computes_all_of_table_2_1(cli):
    rows = cli("formula", "--json").json["rows"]
    for criterion, printed in TABLE_2_1.items():
        computed = [row["exact"] for row in rows if row["criterion_percent"] == criterion]
        assert computed == pytest.approx([float(entry) for entry in printed.split()], abs=3e-4)


@pytest.mark.parametrize(
    ("order", "criterion", "error_percent"),
    [(1, 5, -0.14), (2, 5, 5.42), (3, 2, 4.40), (10, 2, -4.84), (17, 2, -10.48), (20, 5, -11.50)],
)
def test_table_3_1(cli, order, criterion, error_percent):
    entry = cli("formula", "--order", order, "--criterion", criterion, "--json").json
    assert 100 * (entry["exact"] / entry["formula"] - 1) == pytest.approx(error_percent, abs=0.01)


def test_both_tables_are_printed(cli):
    text = cli("formula").out
    assert "27.8792" in text
    assert "+5.42 %" in text


@given(st.integers(1, 12), st.floats(0.1, 10))
def test_the_exact_ratio_is_when_the_response_enters_the_band(order, criterion):
    ratio = exact_ratio(order, criterion)
    system = control.tf([1], Poles(order, 1.0).polynomial)
    assert step_info(system, criterion, 2 * ratio)[0] == pytest.approx(ratio, rel=1e-5)


@given(st.integers(1, 8), st.floats(0.1, 1e3))
def test_the_polynomial_has_coincident_poles(order, pole):
    assert Poles(order, pole).polynomial == pytest.approx(np.poly([-pole] * order))


@pytest.mark.parametrize(("order", "criterion"), [(0, 5), (-1, 2), (3, 0), (3, 100), (3, 1)])
def test_what_has_no_formula_is_refused(order, criterion):
    with pytest.raises(InputError):
        formula_ratio(order, criterion)


def test_another_band_has_an_exact_value_only(cli):
    entry = cli("formula", "--order", 1, "--criterion", "1%", "--json").json
    assert entry["exact"] == pytest.approx(np.log(100))
    assert entry["formula"] is None
