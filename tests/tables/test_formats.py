"""A column has one format of numbers or dates. It is read rightly, or refused by its cell."""

import datetime
import re
import warnings
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcmdp
from tests.tables.forms import scratch, workbook
from wcmdp.tables import as_dates, as_numbers, read_columns

NAMES_THE_CELL = r"row \d+: .*'.*ambiguous.*; .*write"


def column(cells):
    return read_columns({"x": cells}, ["x"], lambda _: ["x"])


def numbers(cells):
    table = column(cells)
    return as_numbers(table, "x")[table.columns["x"].codes].tolist()


def outcome(source):
    """The numbers of column x, or None if they are refused; and what was said about them."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            table = read_columns(source, ["x"], lambda _: ["x"])
            found = as_numbers(table, "x")[table.columns["x"].codes].tolist()
        except wcmdp.ModelError as error:
            return None, str(error)
    return found, " ".join(str(entry.message) for entry in caught)


def delimited(path, cells, delimiter):
    path.write_text(f"x{delimiter}y\n" + "".join(f'"{cell}"{delimiter}\n' for cell in cells))
    return path


def dates(cells, dayfirst=None):
    table = column(cells)
    return as_dates(table, "x", dayfirst)[table.columns["x"].codes].astype("datetime64[D]").tolist()


@settings(max_examples=300)
@given(
    cents=st.lists(
        st.integers(-(10**9), 10**9) | st.integers(0, 10**5).map(lambda whole: 100 * whole),
        min_size=1,
        max_size=5,
    ),
    marks=st.sampled_from([".", ".,", ".'", ". ", ",", ",.", ", ", ",\u202f"]),
    form=st.sampled_from(["{}", "${}", "£ {}", "{} €", "€{}", "R$ {}", " {} "]),
    drops_zeros=st.booleans(),
)
def test_numbers_in_one_format_are_read_rightly_or_refused(cents, marks, form, drops_zeros):
    def written(amount):
        text = f"{Decimal(amount) / 100:,.2f}"
        text = text.removesuffix(".00") if drops_zeros else text
        return text.translate({ord("."): marks[0], ord(","): marks[1:]})

    texts = list(map(written, cents))
    with scratch() as folder:  # Tabs say nothing about the decimal mark.
        found, said = outcome(delimited(folder / "a", map(form.format, texts), "\t"))
    if said:
        assert any(re.fullmatch(r"-?\d{1,3}[.,]\d{3}", text) for text in texts)
        assert re.search(NAMES_THE_CELL, said)
    else:
        assert found == [amount / 100 for amount in cents]


CELLS = st.sampled_from(["900", "2.125", "2.210", "1,250", "22,100", "4,5", "4.50", "1,250.5"])


@settings(max_examples=200)
@given(st.lists(CELLS, min_size=1, max_size=4), CELLS, st.sampled_from(["", "$", "€"]))
def test_neither_the_order_nor_one_more_cell_changes_a_value(cells, other, unit):
    cells = [unit + cell for cell in cells]
    found, backwards, longer = (
        outcome({"x": texts})[0] for texts in (cells, cells[::-1], [*cells, unit + other])
    )
    assert found == (backwards and backwards[::-1])
    assert found is None or longer is None or longer[:-1] == found


@pytest.mark.parametrize(
    ("cells", "delimiter", "warns"),
    [
        (["900", "2.215"], ",", False),
        (["12.500", "3.000"], ",", False),
        (["900", "2.210"], ",", True),
        (["$3.459"], ",", True),
        (["900", "2.215"], "\t", True),
        (["12.500", "3.000"], None, True),
        (["12.500", "0.125"], "\t", False),
    ],
)
def test_three_decimals_are_decimals_and_aloud_if_in_doubt(cells, delimiter, warns, tmp_path):
    if delimiter is None:
        path = workbook(tmp_path / "a.xlsx", [["x"], *([cell] for cell in cells)])
    else:
        path = delimited(tmp_path / "a", cells, delimiter)
    found, said = outcome(path)
    assert found == [float(cell.strip("$")) for cell in cells]
    assert bool(re.search(NAMES_THE_CELL, said)) == warns


@pytest.mark.parametrize(
    ("cells", "code", "mean"),
    [
        (["$2", "$9,999", "$4"], 9999, 3),
        (["2.50", "-99.90", "3.50"], -99.9, 3),
        (["2,5", "-99,9", "3,5"], -99.9, 3),
        (["2.001", "9.999", "0"], 9999, 4),
    ],
)
def test_a_code_for_missing_goes_by_its_value(cells, code, mean):
    log = {"id": [1] * 3, "time": [0, 1, 2], "state": "aaa", "pay": cells}
    fit = wcmdp.fit(log, action=None, reward="pay", missing=[code])
    assert fit.rewards[0, 0] == pytest.approx(mean)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_floats_as_programs_print_them_are_exact(values):
    assert numbers(list(map(repr, values))) == values


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$22,100", "$900"], [22100, 900]),
        (["1.250,5", "2.210", "87,5"], [1250.5, 2210, 87.5]),
        (["$1.250,50", "$2.210"], [1250.5, 2210]),
        (["1,250", "0,125"], [1.25, 0.125]),
        (["1.250", "2.125"], [1.25, 2.125]),
        (["1,25,000", "(1,500)", "\u22125"], [125000, -1500, -5]),
        (["12.5%", "0"], [0.125, 0]),
        (["\uff11\uff0e\uff15"], [1.5]),
        (["TRUE", "false"], [1, 0]),
        (["1,5", 2.125], [1.5, 2.125]),
    ],
)
def test_the_other_cells_tell_the_format(cells, values):
    assert numbers(cells) == values


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["900", "1,250"], "row 1: '1,250'.*ambiguous.*1.2500.*1250"),
        (["2.125", "1,250"], "ambiguous"),
        (["$22,100", "$1,250", "$4,50"], r"row 0: '\$22,100'.*ambiguous beside '\$4,50'"),
        (["$22,100", "$4,50", "$3,25"], "ambiguous beside"),
        (["2.125", "1.375", "4,5"], "ambiguous beside '4,5'"),
        (["R$ 5,799"], "ambiguous"),
        (["5%", 5], "mixes units"),
        (["2.215 €"], "ambiguous"),
        (["1.5", "2,5"], "row 1: .*mixes decimal points.*'1.5' and '2,5'"),
        (["$5", "6", "€7"], "row 2: .*mixes units"),
        (["5%", "5"], "mixes units"),
        *(([cell], "is no number") for cell in ("1,2,3", "1 2", "1_000", "1e999", "(5", "12 m")),
    ],
)
def test_what_stays_in_doubt_is_refused(cells, cause):
    with pytest.raises(wcmdp.ModelError, match=cause):
        numbers(cells)


def test_a_stored_fraction_speaks_for_a_decimal_point(tmp_path):
    found, said = outcome(workbook(tmp_path / "a.xlsx", [["x"], [12.5], ["1,250"]]))
    assert found == [12.5, 1250]
    assert "row 3: '1,250' in column 'x' is ambiguous, and is read as 1250" in said


def test_a_file_split_by_semicolons_may_have_points_for_thousands(tmp_path):
    (tmp_path / "a").write_text("id;x\nA;1.255\nB;2.215\n")
    with pytest.raises(wcmdp.ModelError, match=r"row 2: '1\.255'.*ambiguous"):
        as_numbers(read_columns(tmp_path / "a", ["id"], lambda _: ["id", "x"]), "x")


@pytest.mark.filterwarnings("ignore:.*read as days of 2001")
@settings(max_examples=300)
@given(
    days=st.lists(
        st.dates(datetime.date(1985, 1, 1), datetime.date(2030, 12, 31)), min_size=1, max_size=5
    ),
    order=st.sampled_from(["dmY", "mdY", "Ymd", "dmy", "mdy", "dbY", "bdY", "dBy", "Ybd"]),
    gap=st.sampled_from("/-. "),
    form=st.sampled_from(["{}", "%a {}", "{} %H:%M", "%H:%M {}"]),
)
def test_dates_in_one_order_are_read_rightly_or_refused(days, order, gap, form):
    texts = [day.strftime(form.format(gap.join(f"%{part}" for part in order))) for day in days]
    assert dates(texts, dayfirst=order[0] == "d") == days
    try:
        found = dates(texts)
    except wcmdp.ModelError as error:
        found = error
    if isinstance(found, wcmdp.ModelError):
        assert order in ("dmy", "mdy") or all(day.day <= 12 for day in days)
        assert order not in ("Ymd", "dbY", "bdY", "Ybd", "dBy")
        assert re.search(NAMES_THE_CELL, str(found))
    else:
        assert found == days


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["13/01/2024", "01/13/2024"], "row 1: .*mixes the orders"),
        (["Dec 24", "Dec 31", "Jan 07"], "no year"),
        (["Feb 22", "Mar 01"], "no year"),
        (["1 May", "2024-05-08"], "no year"),
        (["15/06/65", "15/06/75"], "century"),
        *(
            ([cell], "is no date")
            for cell in ("2024/13/01", "2024-13-01", "31/02/2024", "Mon 10", "Wed 03/04")
        ),
    ],
)
def test_dates_in_doubt_are_refused(cells, cause):
    with pytest.raises(wcmdp.ModelError, match=cause):
        dates(cells)


@given(st.integers(2013, 2026), st.integers(2, 30), st.sampled_from([1, 3]), st.integers(1, 28))
def test_monthly_visits_with_a_short_year_first_are_refused(year, months, every, day):
    days = [
        datetime.date(year + at // 12, at % 12 + 1, day)
        for at in range(10, 11 + months * every, every)
    ]
    with pytest.raises(wcmdp.ModelError, match="the year may be first or last"):
        dates([f"{day:%y-%m-%d}" for day in days])


@given(st.dates(datetime.date(2010, 1, 1), datetime.date(2030, 1, 1)), st.sampled_from([1, 7, 14]))
def test_regular_visits_with_a_short_year_last_are_read(first, every):
    days = [first + datetime.timedelta(at * every) for at in range(20)]
    assert dates([f"{day:%d-%m-%y}" for day in days]) == days


def test_uneven_firsts_of_months_with_a_short_year_get_a_warning():
    with pytest.warns(wcmdp.WcmdpWarning, match="'24-08-01'.*year may be first or last"):
        dates(["24-08-01", "24-12-01", "25-01-01"])


def test_days_within_one_summer_need_no_year():
    assert np.diff(dates(["May 25", "Jun 01", "Jun 15"])).tolist() == [
        datetime.timedelta(7),
        datetime.timedelta(14),
    ]


def test_the_order_that_a_fit_was_told_holds_for_features_and_their_register():
    arms = np.repeat(range(40), 5)
    states = np.random.default_rng(0).random(200) < 0.1 + 0.8 * (arms % 2)
    log = {"id": arms, "time": [*range(5)] * 40, "state": states}
    log["built"] = [["12/01/2000", "01/12/2000"][arm % 2] for arm in arms]
    fit = wcmdp.fit(log, action=None, features="built", dayfirst=True)
    typed, written = (
        fit.for_arms({"id": ["new"], "built": [day]}).transitions
        for day in (datetime.date(2000, 12, 1), "01/12/2000")
    )
    assert written == pytest.approx(typed)
    assert typed[0, 0, 0, 1] > 0.7


@pytest.mark.parametrize(
    ("in_log", "written", "meant"),
    [
        (["1.250,5", "2.215"], "2.215", 2215),
        (["13/01/2000", "01/12/2000"], "01/12/2000", datetime.date(2000, 12, 1)),
        (["01/13/2000", "12/01/2000"], "12/01/2000", datetime.date(2000, 12, 1)),
        (["01/13/2000", "12/01/2000"], "30/11/2000", datetime.date(2000, 11, 30)),
    ],
)
def test_a_register_is_read_in_the_format_that_the_log_showed(in_log, written, meant, tmp_path):
    arms = np.repeat(range(40), 5)
    states = np.random.default_rng(0).random(200) < 0.1 + 0.8 * (arms % 2)
    log = {"id": arms, "time": [*range(5)] * 40, "state": states}
    fit = wcmdp.fit(log | {"x": [in_log[arm % 2] for arm in arms]}, action=None, features="x")
    (tmp_path / "a").write_text(f"id;x\nnew;{written}\n")
    typed = fit.for_arms({"id": ["new"], "x": [meant]}).transitions
    assert fit.for_arms(tmp_path / "a").transitions == pytest.approx(typed)
    assert typed[0, 0, 0, 1] > 0.7
