"""Balances after an overdraft: the actions really taken spent more than a cumulative budget had."""

import numpy as np

from wcmdp._util.arrays import Floats
from wcmdp.layout import Moment, Population


def without_deep_overdrafts(population: Population, moment: Moment) -> Moment:
    """Cap each overdraft at this step's budget, so that the amount available is never negative."""
    if moment.balance is None or not population.cumulative.any():
        return moment
    signs = population.layout.signs
    income = np.maximum(signs * population.totals(moment), 0)
    is_deep = population.cumulative & (signs * moment.balance < -income)
    return moment._replace(balance=np.where(is_deep, -signs * income, moment.balance))


def balance_after(population: Population, moment: Moment, balance: Floats, used: Floats) -> Floats:
    """As `Population.next_balance`, but an overdraft is kept."""
    totals = population.totals(moment)
    least, most = population.within(totals + balance)
    is_overdrawn = population.cumulative & ((used < least) | (used > most))
    return np.where(
        is_overdrawn, balance + totals - used, population.next_balance(balance, totals, used)
    )
