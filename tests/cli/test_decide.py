import openpyxl
import pytest

import wcmdp
from tests.cases import machines
from wcmdp.tables import _reading

CLEAN = "id,state\n007,up\nB 2,Défaut [$]\n3,up\n4,up\n"
ANSWER = "id,state,action\n007,up,run\nB 2,Défaut [$],repair\n3,up,run\n4,up,run\n"


@pytest.fixture
def decide(cli, tmp_path):
    def run(data, *more, model=None):
        wcmdp.save(model or machines(0.25, states=["up", "Défaut [$]"]), tmp_path / "model.json")
        if data is not None:
            (tmp_path / "states").write_bytes(data.encode() if isinstance(data, str) else data)
        return cli("decide", tmp_path / "model.json", tmp_path / "states", *more)

    return run


def test_actions_go_to_standard_output_and_the_summary_to_standard_error(decide):
    status, out, err = decide(CLEAN)
    assert (status, out) == (0, ANSWER)
    assert err.split()[-4:] == ["crew", "1", "<=", "1"]


@pytest.mark.parametrize(
    "saved",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", " , ", ",,")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,\n", ",extra\n")),
        CLEAN.upper(),
        CLEAN.replace("é", "e\u0301"),
        f"Fleet, as of Monday\n\n{CLEAN}",
        "sep=;\n" + CLEAN.replace(",", ";"),
        'note,State,ID\n"a, b",up,007\n"c\nd","défaut  [$]",B 2\n,up,3\n,up,4',
    ],
    ids=lambda saved: ascii(saved[:28]),
)
def test_a_file_as_people_save_it_gives_the_same_result(decide, saved):
    assert decide(saved)[:2] == (0, ANSWER)


def test_a_workbook_is_read_as_it_is_shown(decide, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in [["Fleet"], [], ["id", "state"], [7, "up"], ["B 2", "Défaut [$]"], [3.0, "up"]]:
        sheet.append(row)
    sheet.append([4, "UP "])
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "states")
    assert decide(None)[:2] == (0, ANSWER)


def test_formulas_stay_text(decide, tmp_path):
    table = "id,state\n=1+1,up\n@a,up\n-5,up\n007,up\n"
    ids = [line.split(",")[0] for line in decide(table)[1].splitlines()]
    assert ids == ["id", "'=1+1", "'@a", "-5", "007"]
    decide(table, "-o", tmp_path / "out.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"]
    assert [cell.value for cell in cells] == ["id", "=1+1", "@a", "-5", "007"]
    assert {cell.data_type for cell in cells} == {"s"}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("Title\nid,state\n1,up\n\n2,upp\n", "row 5: unknown state 'upp'; did you mean 'up'"),
        ("id,state\n1,up\n1 ,up\n", "row 3: duplicate id '1', also in row 2"),
        ("id,status\n1,up\n", "row 1: missing column 'state'"),
        ("id,state,state\n1,up,up\n", "two columns are called 'state'"),
        ("id,state\n1\n", "row 2: the state is missing"),
        ("id,state\n,up\n", "row 2: the id is missing"),
        ('id,state\n"1,up\n2,up\n', "row 2: a quotation mark is never closed"),
        ("id,state\n", "no arms"),
        ("", "is empty"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
    ],
)
def test_a_fault_names_its_row_and_leaves_the_output(decide, tmp_path, table, message):
    (tmp_path / "out.csv").write_text("yesterday")
    status, out, err = decide(table, "-o", tmp_path / "out.csv")
    assert (status, out) == (1, "")
    assert message in err
    assert (tmp_path / "out.csv").read_text() == "yesterday"


def test_input_past_the_limit_is_refused(decide, tmp_path):
    with open(tmp_path / "states", "wb") as file:
        file.truncate(_reading.MAX_TABLE_BYTES + 1)
    assert "passes the limit of 500 MB" in decide(None)[2]


def test_the_input_is_never_overwritten(decide, tmp_path):
    assert "would overwrite an input" in decide(CLEAN, "-o", tmp_path / "states")[2]


def test_types_are_read_and_the_better_one_is_served(decide):
    better = machines(0.25, rewards=[[9, 0], [0, 0]])
    model = wcmdp.combine({"Old": machines(0.25), "New": better})
    table = "id,type,state\n1,old,down\n2,NEW,down\n3,old,down\n4,old,down\n"
    assert decide(table, model=model)[1].splitlines()[1:3] == [
        "1,Old,down,run",
        "2,New,down,repair",
    ]
    assert "missing column 'type'" in decide("id,state\n1,up\n", model=model)[2]


def test_the_seed_draws_among_equal_arms(decide):
    table = "id,state\n" + "".join(f"{arm},défaut [$]\n" for arm in range(40))
    first, again, other = (decide(table, "--seed", seed)[1] for seed in (1, 1, 2))
    assert first == again != other
    assert first.count("repair") == other.count("repair") == 10


def test_the_step_picks_the_budget(decide):
    model = machines([0, 1], objective=wcmdp.Deadline(2, [1, 0]), initial="down")
    for step, action in enumerate(["run", "repair"]):
        assert decide("id,state\n1,down\n", "--step", step, model=model)[1].endswith(f"{action}\n")


def test_stray_quotes_swallow_no_row(decide):
    status, _, err = decide('id,state,note\n1,up,"5 inch\n2,up,\n3,up,x"\n4,up,\n')
    assert status == 1
    assert "row 2" in err


def test_hidden_sheets_number_formats_and_formulas_without_values(decide, tmp_path):
    book = openpyxl.Workbook()
    old, sheet = book.active, book.create_sheet()
    for worksheet, first in ((old, 90), (sheet, 1)):
        for row in [["id", "state"], [first, "up"], [first + 1, "up"]]:
            worksheet.append(row)
    old.sheet_state, sheet["A2"].number_format = "hidden", '"P"-000'
    book.save(tmp_path / "states")
    assert decide(None)[1] == "id,state,action\nP-001,up,run\n2,up,run\n"
    sheet.append(["=A3+1", "=B3"])
    book.save(tmp_path / "states")
    status, _, err = decide(None)
    assert status == 1
    assert "row 4" in err
    assert "formula" in err


def test_the_signal_and_the_balance_are_taken_and_reported(decide):
    crew = wcmdp.Resource("crew", [0, 1], total=wcmdp.BySignal([0.5, 2]), hold="cumulative")
    model = machines(resources=[crew], signal=wcmdp.Signal([[0.5, 0.5]] * 2, ["night", "day"]))
    table = "id,state\n1,down\n2,down\n3,down\n"
    assert "pass --signal" in decide(table, model=model)[2]
    _, out, err = decide(table, "--signal", "night", "--balance", "crew=0.75", model=model)
    assert out.count("repair") == 1
    assert "Signal: night" in err
    assert "--balance crew=0.25" in err
    _, out, err = decide(table, "--signal", "day", model=model)
    assert out.count("repair") == 2
    assert "taken as 0" in err


def test_a_models_warnings_go_to_standard_error(decide):
    model = machines(1).replace(warnings=["Costs are guesses."])
    status, out, err = decide("id,state\n1,down\n", model=model)
    assert (status, out) == (0, "id,state,action\n1,down,repair\n")
    assert "Warning: Costs are guesses." in err


def test_a_deadline_without_a_start_takes_it_from_the_table(decide):
    model = machines(0.25, states=["up", "Défaut [$]"], objective=wcmdp.Deadline(3))
    assert decide(CLEAN, model=model)[:2] == (0, ANSWER)
