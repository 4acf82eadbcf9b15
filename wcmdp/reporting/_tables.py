"""The report's words and tables, which the page and the workbook share."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from operator import itemgetter
from typing import cast

import numpy as np

from wcmdp._util.arrays import Floats
from wcmdp._util.display import Record, number
from wcmdp.control import name_of, solver_of_policy
from wcmdp.layout import layout_of
from wcmdp.model import WORDS, Average, Deadline, groups_of, holds_at_every_step
from wcmdp.planning import labelled_records, relax
from wcmdp.studies import Forecast, Sweep, spread_of

_FEW_FUTURES = 20  # With fewer, the 10% and 90% quantiles rest on one or two futures each.
_MOST_BLOCKING_BUDGETS = 3  # Named in the summary, which must stay one readable sentence.


def figure(value: object) -> str:
    """A float to about four digits, with thousands separators; anything else as its text."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else number(value, 4)


def _listing(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


class Findings:
    """The sentences and tables of a report, each computed when it is first needed.

    ``period`` is what a step is called. Periods are numbered from 1, and amounts are for all arms.
    """

    def __init__(self, future: Forecast, sweep: Sweep | None, period: str) -> None:
        self.future, self.sweep, self.period, self.model = future, sweep, period, future.model
        self.layout = layout_of(future.model)
        # The action that counts as no work: the one that is cheapest in the most cells.
        self.idle = int(np.bincount(self.layout.cheapest[self.layout.present]).argmax())
        self._relaxed = relax(future.model, solver_of_policy(future.policy), arms=future.arms)

    def _is_idle(self, row: Record) -> bool:
        return self.model.actions.find(row["action"]) == self.idle

    @cached_property
    def condition(self) -> dict[str, Floats]:
        """``[periods passed, state]``: the mean and the quantiles of the share of arms."""
        return spread_of(np.concatenate([self.future.shares, self.future.final[:, None]], axis=1))

    @cached_property
    def spending(self) -> dict[str, Floats]:
        """``[period, resource]``: the use and the budget, each summed over a resource's groups."""
        future, stated = self.future, [budget.stated.name for budget in self.layout.resources]
        names = [resource.name for resource in self.model.resources]
        joining = future.arms * np.equal.outer(np.array(stated, object), np.array(names, object))
        return spread_of(future.use @ joining) | {"budget": future.budgets @ joining}

    @cached_property
    def prices(self) -> list[Record]:
        """Each budget's shadow price, ordered by what 1% more of it adds."""
        future, prices = self.future, self._relaxed._rates.for_more
        budgets = future.arms * future.budgets.mean(axis=0)
        columns = {
            "amount": budgets,
            "used": future.arms * future.use.mean(axis=(0, 1)),
            "one more unit adds": prices,
            "1% more adds": prices * np.abs(budgets) / 100,
        }
        found = labelled_records({"budget": self.model.resource_names}, columns)
        return sorted(found, key=itemgetter("1% more adds"), reverse=True)

    @cached_property
    def work_list(self) -> list[Record]:
        """The first step's actions by rank; for arms without ids, the number that take each."""
        if self.future.today is None:
            counts = {"arms": self.future._taken[0].sum(axis=1)}
            return labelled_records({"action": self.model.actions}, counts)
        rows = sorted(self.future.today, key=lambda row: cast(int, row.get("rank", 0)))
        return [{key.replace("_", " "): value for key, value in row.items()} for row in rows]

    @cached_property
    def workload(self) -> list[Record]:
        """The mean number of arms that take each action in each period."""
        names, counts = self.model.actions.names, self.future._taken.sum(axis=2).tolist()
        return [
            {self.period: at, **dict(zip(names, by_action, strict=True))}
            for at, by_action in enumerate(counts, 1)
        ]

    @cached_property
    def curve(self) -> list[Record]:
        """The sweep, under plain headings."""
        names = {"half_width": "gain +/-", "rise_half_width": "rise +/-"}
        rows = self.sweep.records() if self.sweep else []
        return [{names.get(key, key): value for key, value in row.items()} for row in rows]

    @property
    def exceedable_budgets(self) -> str:
        """The budgets that one period's use may pass, each with the reason."""
        reasons = {"cumulative": "out of savings", "average": "it holds on average"}
        return _listing(
            [
                f"{resource.name} ({reasons.get(resource.hold, 'at a penalty')})"
                for resource in self.model.resources
                if not holds_at_every_step(resource)
            ]
        )

    def _today(self) -> str:
        counts = self.future._taken[0].sum(axis=1)
        names = [f"action {name}" if name.isdigit() else name for name in self.model.actions.names]
        works = [
            f"{names[at]} for {count:,.0f}"
            for at, count in enumerate(counts)
            if at != self.idle and count >= 0.5
        ]
        text = (
            f"Now: {_listing(works) or names[self.idle] + ' for all'} of the {self.future.arms:,}."
        )
        stated = {budget.name: budget.stated.name for budget in self.layout.resources}
        waiting = Counter(
            stated.get(cast(str, row["blocked_by"]), "a constraint")
            for row in self.future.today or ()
            if row.get("blocked_by") and self._is_idle(row)
        )
        queues = [
            f"{count:,} for {name}" for name, count in waiting.most_common(_MOST_BLOCKING_BUDGETS)
        ]
        return (
            f"{text} Others could gain from work, and wait: {_listing(queues)}." if queues else text
        )

    def _condition(self) -> str:
        mean, low, high = (self.condition[key] for key in ("mean", "p10", "p90"))
        # The state that earns least is the one that a manager asks about.
        rewards = np.where(self.layout.allowed, self.layout.rewards, -np.inf).max(axis=0)
        earned = self.layout.by_type(np.where(self.layout.present, rewards, 0)).mean(axis=0)
        at, steps = int(earned.argmin()), self.future.steps
        return (
            f"After {steps:,} {self.period}{'s' * (steps > 1)}, expect {mean[-1, at]:.1%} to be in "
            f"state \u201c{self.model.states.names[at]}\u201d, against {mean[0, at]:.1%} now. In 8 "
            f"futures of 10 it is between {low[-1, at]:.1%} and {high[-1, at]:.1%}."
        )

    def _earnings(self) -> str:
        earned = {
            key: figure(value.item()) for key, value in spread_of(self.future.outcomes).items()
        }
        each = f" and {self.period}" if isinstance(self.model.objective, Average) else " in all"
        text = "The plan earns {mean} for each arm{0}, and in 8 futures of 10 from {p10} to {p90}."
        if self.future.steps == getattr(self.model.objective, "steps", None):
            bound = self._relaxed.gain
            text += f" On this model, no plan can expect more than {figure(bound)}."
            if self.future.outcomes.mean() > bound and earned["mean"] != figure(bound):
                text += " These futures pass that by chance, unless a warning gives a cause."
        return text.format(each, **earned)

    @cached_property
    def answer(self) -> list[str]:
        """The summary at the top of the report, as sentences."""
        lines = [self._condition(), self._today(), self._earnings()]
        if self.prices and cast(float, self.prices[0]["1% more adds"]) > 0:
            name, adds = self.prices[0]["budget"], figure(self.prices[0]["1% more adds"])
            lines.append(
                f"The tightest budget is {name}: 1% more of it adds about {adds} to what all arms "
                "earn together."
            )
        known = sorted(
            (row for row in self.curve if row["gain"] is not None), key=itemgetter("total")
        )
        if self.sweep is not None and len(known) > 1:
            ends = [figure(row[key]) for key in ("total", "gain") for row in (known[0], known[-1])]
            text = "from {} to {}, the gain for each arm goes from {} to {}.".format(*ends)
            lines.append(f"As {self.sweep.resource} goes {text}")
        return lines

    @cached_property
    def warnings(self) -> list[str]:
        """The warnings of the forecast and the sweep, as sentences."""
        found = [f"{text[0].upper()}{text[1:].rstrip('.')}." for text in self.future.warnings]
        found += [f"At {figure(row['total'])}, {row['note']}." for row in self.curve if row["note"]]
        goal = self.model.objective
        if isinstance(goal, Deadline) and goal.terminal is None:
            found.append(
                f"Nothing counts after {self.period} {goal.steps}, so work tails off before it. A "
                "terminal value in the model's deadline would keep it up."
            )
        if len(self.future.outcomes) < _FEW_FUTURES:
            found.append(f"With only {len(self.future.outcomes)} futures, the bands are rough.")
        return found

    @cached_property
    def assumptions(self) -> list[str]:
        """What the forecast assumes, as sentences."""
        future = self.future
        holds = {"cumulative": "; what is unspent carries over", "average": ", on average"}
        found = [
            f"There are {future.arms:,} arms. The aim is the greatest {self.model.objective}.",
            f"{name_of(future.policy)} decides anew in each {self.period}, from the states then.",
            f"There are {len(future.outcomes):,} simulated futures; bands hold the middle 80%.",
            *future.notes,
        ]
        for entry, total in zip(
            self.model.resources, self.spending["budget"].mean(axis=0), strict=True
        ):
            how = holds.get(entry.hold, "") if entry.penalty is None else ", or a penalty is paid"
            split = (
                "" if entry.per is None else f", split among {len(groups_of(entry)[0]):,} groups"
            )
            amount = f"{WORDS[entry.sense]} {figure(float(total))} a {self.period}"
            found.append(f"The budget of {entry.name} is {amount}{split}{how}.")
        return found + ["The model has user constraints."] * bool(self.model.constraints)

    def sheets(self) -> dict[str, list[Record]]:
        """All tables, by name."""
        future, period, states = self.future, self.period, self.model.states
        periods, names = (
            range(1, future.steps + 1),
            [resource.name for resource in self.model.resources],
        )
        programme = [
            {
                "id": row["id"],
                period: cast(int, row["step"]) + 1,
                "action": row["action"],
                "chance": row["chance"],
            }
            for row in (future.programme() if future._is_fleet else ())
            if not self._is_idle(row)
        ]
        remarks = [("warning", text) for text in self.warnings]
        remarks += [("assumption", text) for text in self.assumptions]
        passed = {f"{period}s passed": range(future.steps + 1), "state": states}
        return {
            "Answer": [{"answer": text} for text in self.answer],
            "Condition": labelled_records(passed, self.condition),
            "Spending": labelled_records({period: periods, "budget name": names}, self.spending),
            "Budget curve": self.curve,
            "Prices": self.prices,
            "Work list": self.work_list,
            "Workload": self.workload,
            "Programme": programme,
            "Assumptions": [{"kind": kind, "text": text} for kind, text in remarks],
        }
