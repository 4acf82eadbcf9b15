"""The report as a file, from the command line, and in a browser."""

import csv
import shutil

import openpyxl
import pytest

import wcmdp
from tests.cases import machines
from wcmdp import ModelError, Resource

HOSTILE = ['<img src=x onerror="document.title=1">', "=1+1", "</script>{{7*7}}", "007", "Żory"]
BROWSER = shutil.which("chromium")


@pytest.fixture(scope="module")
def study():
    register = {"id": HOSTILE, "state": ["<b>down"] * 4 + ["up"], "weight": [2, 30, 4, 1, 5]}
    crew = Resource("<i>crew", [0, 1], total=2)
    model = machines(resources=[crew], states=["up", "<b>down"], objective=None, name="A & <u>B")
    fleet = model.for_arms(register, state="state", weight="weight")
    curve = wcmdp.sweep(fleet, "<i>crew", [1, 2, 3], steps=30, replications=3)
    return wcmdp.forecast(fleet, steps=4, replications=30), curve


def test_the_workbook_has_the_tables_and_users_text_stays_text(study, tmp_path):
    wcmdp.report(study[0], tmp_path / "report.xlsx", study[1])
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    assert {"Answer", "Condition", "Spending", "Budget curve", "Prices"} < set(book.sheetnames)
    ids = [row[0] for row in book["Work list"].iter_rows(min_row=2)]
    assert [cell.value for cell in ids] == [HOSTILE[at] for at in (1, 2, 0, 3, 4)]
    assert {cell.data_type for cell in ids} == {"s"}
    assert list(book["Spending"].values)[1] == (1, "<i>crew", 2, 2, 2, 2, 2)
    assert ("=1+1", 1, "repair", 1) in list(book["Programme"].values)


def test_the_page_explains_numbered_actions_and_spending_past_a_budget(tmp_path):
    fund = Resource("fund", [0, 1], total=1, hold="cumulative", opening=2)
    model = wcmdp.Model([[[1, 0], [0, 1]], [[1, 0], [1, 0]]], [[1, 0], [1, 0]], [fund])
    model = model.replace(objective=wcmdp.Deadline(3), initial="1")
    wcmdp.report(wcmdp.forecast(model, arms=5, replications=2), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Now: action 1 for 3 of the 5." in page
    assert "Spending may pass it for fund (out of savings)." in page


def test_a_bad_path_or_a_foreign_sweep_writes_nothing(study, tmp_path):
    with pytest.raises(ModelError, match=r"ends in \.html or \.xlsx"):
        wcmdp.report(study[0], tmp_path / "report.pdf")
    foreign = wcmdp.sweep(machines(), "crew", [1], arms=5, steps=5)
    with pytest.raises(ModelError, match="other arms"):
        wcmdp.report(study[0], tmp_path / "report.html", foreign)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["inventory", "pavement", "screening", "charging"])
@pytest.mark.parametrize("steps", [1, 3])
def test_models_without_a_register_get_a_report(name, steps, tmp_path):
    future = wcmdp.forecast(wcmdp.problem(name), arms=60, steps=steps, replications=3)
    for suffix in ("html", "xlsx"):
        wcmdp.report(future, tmp_path / f"report.{suffix}")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "the bands are rough" in page
    assert "nan" not in page.replace("maintenance", "")


def test_a_mean_over_the_bound_is_explained(tmp_path):
    """One machine left alone earns 1 or 2 in two steps, and 1.8 on average."""
    model, said = machines(0, objective=wcmdp.Deadline(2), initial="up"), {}
    for seed in range(12):
        future = wcmdp.forecast(model, arms=1, replications=1, seed=seed)
        wcmdp.report(future, tmp_path / "report.html")
        said[future.outcomes.item()] = "by chance" in (tmp_path / "report.html").read_text("utf-8")
    assert said == {1: False, 2: True}


def test_the_commands_take_a_model_file_and_a_register(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wcmdp.save(machines(resources=[Resource("crew", [0, 1], total=1, per="site")]), "model.json")
    (tmp_path / "fleet.csv").write_text("id,site,state\nA,x,down\nB,x,up\nC,y,up\n")
    fleet = ["--register", "fleet.csv", "--replications", "3", "--steps", "4"]
    assert cli("forecast", "model.json", *fleet, "--programme", "plan.csv")[0] == 0
    with open("plan.csv") as file:
        assert list(csv.reader(file))[1] == ["A", "0", "repair", "1.0"]
    status, out, _ = cli("sweep", "model.json", "crew", "0,1", *fleet)
    assert (status, out.split()[:3]) == (0, ["factor", "crew", "bound"])
    assert cli("report", "model.json", *fleet, "-o", "a.html", "-o", "a.xlsx")[0] == 0
    assert "repair for 1 of the 3" in (tmp_path / "a.html").read_text("utf-8")
    assert "would overwrite an input" in cli("forecast", "model.json", *fleet, "-o", "fleet.csv")[2]


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_the_page_in_a_browser(study, tmp_path):
    from playwright.sync_api import sync_playwright

    wcmdp.report(study[0], tmp_path / "report.html", study[1])
    with sync_playwright() as driver:
        page, requests, errors = driver.chromium.launch(executable_path=BROWSER).new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((tmp_path / "report.html").as_uri())
        assert page.title() == "Forecast for A & <u>B"
        assert page.locator("img, b, u").count() == 0
        assert page.locator("svg").count() == 4

        def ids():
            return page.locator("#work-list tbody td:first-child").all_text_contents()

        assert ids() == [HOSTILE[at] for at in (1, 2, 0, 3, 4)]
        page.locator("#work-list th", has_text="benefit").click()
        assert ids() == [HOSTILE[at] for at in (4, 3, 0, 2, 1)]
        page.locator("#work select").select_option("run")
        assert ids() == [HOSTILE[at] for at in (4, 3, 0)]
        page.locator("#work input").fill("żo")
        assert ids() == ["Żory"]
        for width in (360, 1300):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.emulate_media(media="print")
        assert not page.locator("#work input").is_visible()
        assert (requests, errors) == ([page.url], [])
