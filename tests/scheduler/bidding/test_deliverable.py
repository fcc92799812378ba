"""Whatever the markets accept, the plant can deliver it."""

import random
from collections import defaultdict
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from fcr_core.plan import PlannedState
from fcr_core.products import FCR_PRODUCTS, FRR_PRODUCTS, PRODUCTS, Reserves
from fcr_core.ramps import baseline_step_mw
from fcr_core.site import load_site
from fcr_core.terms import BidStage, terms_on
from fcr_core.times import QUARTER
from scheduler.bidding.energy_bids import energy_bids
from scheduler.bidding.gates import make_bids
from scheduler.bidding.orders import SPOT_MARKET, Award
from scheduler.bidding.position import Position, reserves_by_hour
from scheduler.bidding.replan import replan
from scheduler.checker import broken_limits
from scheduler.situation import Commitments, StartingState
from scheduler.synthetic import synthetic_prices

# As bid, the 23-hour day, marginal prices on a week's last day, and the 25-hour day in quarter hours.
DAYS = (date(2022, 6, 15), date(2023, 3, 26), date(2025, 1, 12), date(2025, 10, 26))


def random_case(chance, is_real, with_frr):
    day, scale = chance.choice(DAYS), chance.choice([0.3, 1, 1, 4])
    keys = {
        "electrolyzer.curve": [[mw * scale, kg * scale] for mw, kg in load_site().electrolyzer.curve],
        "electrolyzer.standby_mw": 0.5 * scale,
        "electrolyzer.startup_minutes": chance.choice([0, 20, 100]),
        "electrolyzer.startup_cost_eur": chance.choice([20, 1000]) * scale,
        "market.bid_step_mw": chance.choice([0, 0.1, 0.5]),
        "hydrogen.price_eur_per_kg": chance.choice([2, 5]),
        "hydrogen.storage_max_kg": chance.choice([2000, 60500, 60500]) * scale,
        "hydrogen.delivery_max_kg_per_h": chance.choice([80, 180]) * scale,
        "hydrogen.weekly_min_kg": 9072 * scale,
    }
    if chance.random() < 0.3:
        keys |= {"hydrogen.weekly_min_kg": 0, "hydrogen.daily_min_kg": 1200 * scale}
    if chance.random() < 0.3:
        keys[f"market.qualified_mw.{chance.choice(list(FCR_PRODUCTS))}"] = 2 * scale
    if chance.random() < 0.3:
        most_mw = chance.choice([0, 6 * scale])
        keys["electrolyzer.outages"] = [{"start": f"{day}T09:00", "end": f"{day}T12:00", "max_mw": most_mw}]
    keys["electrolyzer.ramp_mw_per_s"] = 2 * scale
    if is_real:
        keys |= {
            "electrolyzer.stacks": chance.choice([1, 4]),
            "electrolyzer.wear_eur_per_stack_hour": chance.choice([0, 10]) * scale,
            "electrolyzer.ramp_mw_per_s": chance.choice([0.03, 0.3, 2]) * scale,
            "market.reduction_factor.fcr_d_up": chance.choice([0.8, 1]),
        }
    if with_frr:
        keys["market.products"] = [each for each in PRODUCTS if chance.random() < 0.6] + [
            chance.choice(PRODUCTS[5:])
        ]
    site = load_site(chance.choice(["dk2", "dk2", "fi"]), keys)
    terms = terms_on(site.market, day)
    prices = synthetic_prices(terms.start - timedelta(days=10), 24 * 12, seed=chance.randrange(1000))
    priced = PRODUCTS if with_frr else FCR_PRODUCTS
    prices *= [chance.choice([0.3, 1, 3]), *Reserves(*(chance.choice([0.05, 1, 2]) for _ in priced))]
    if terms.spot_minutes == 15:
        prices = prices.resample("15min").ffill()
    level_kg = chance.choice([0, 0.5, 0.99]) * site.hydrogen.storage_max_kg
    return (
        site,
        terms,
        prices,
        Position(terms.start, StartingState(chance.choice(list(PlannedState)), level_kg)),
    )


def some_reserves(chance, bids):
    """All, or a random few, of which some in part."""
    share = chance.choice([0.3, 0.7, 1])
    for bid in bids:
        if chance.random() < share:
            step_mw = 0.1 if bid.market in FCR_PRODUCTS else 1
            in_part = share < 1 and chance.random() < 0.3
            mw = step_mw * chance.randint(0, int(bid.quantity_mw / step_mw)) if in_part else bid.quantity_mw
            yield Award(bid.market, bid.start, bid.end, mw, bid.price_eur)


def purchases(chance, bids):
    """The blocks taken at the lowest prices there are, at the highest, or at a wild mixture."""
    levels = chance.choice([[-500], [3000], [-500, 0, 30, 60, 100, 300, 3000]])
    price, bought = defaultdict(lambda: chance.choice(levels)), defaultdict(float)
    for bid in bids:
        bought[bid.start, bid.end] += bid.quantity_mw * (bid.price_eur >= price[bid.start])
    return [Award(SPOT_MARKET, start, end, mw, price[start]) for (start, end), mw in bought.items()]


def assert_delivered(site, terms, prices, position, strategy, unavoidable_kg):
    result = replan(site, prices, position, terms.end, strategy=strategy)
    table, sold = result.table, reserves_by_hour(position.awards)
    assert result.undeliverable == []
    assert result.shortfall_kg <= unavoidable_kg + 0.1
    # Whole lots are bought, and less than one is left over. A slow ramp, or a choice of stacks, can make a
    # part of one short.
    assert np.allclose(10 * table["bought_mw"], np.rint(10 * table["bought_mw"]))
    plant = site.electrolyzer
    is_ideal = plant.stacks == 1 and min(baseline_step_mw(site)) >= plant.max_mw - plant.min_mw
    assert (table["bought_mw"] - table["purchase_mw"]).between(-1e-3 if is_ideal else -0.1, 0.1).all()
    for row in table.itertuples():
        own = sold.get(row.start.floor("h"), Reserves())
        assert [getattr(row, f"{each}_mw", 0) for each in PRODUCTS] == pytest.approx(own, abs=1e-4)
        normal, fcr_up, fcr_down, afrr_up, afrr_down, mfrr_up, mfrr_down = own
        # At the turn of an hour, the mFRR of the two hours is each half active.
        for moment in (row.start, row.start - QUARTER, row.end):
            *_, other_up, other_down = sold.get(moment.floor("h"), Reserves())
            up = normal + fcr_up + afrr_up + (mfrr_up + other_up) / 2
            down = normal + fcr_down + afrr_down + (mfrr_down + other_down) / 2
            if up + down:
                assert row.baseline_mw - up >= site.electrolyzer.lowest_mw - 1e-4
                assert row.baseline_mw + down <= site.electrolyzer.max_mw + 1e-4
    bids = energy_bids(site, result)
    offered = {(bid.market, bid.start): bid.quantity_mw for bid in bids}
    for bid in bids:
        is_held_on = offered.get((bid.market, bid.end), 0) >= bid.quantity_mw
        assert bid.direct == (is_held_on and site.market.zone == "FI" and bid.market.startswith("mfrr"))
    assert offered == {
        (product, hour + quarter * QUARTER): mw
        for hour, reserves in sold.items()
        for product in FRR_PRODUCTS
        if (mw := reserves.of(product))
        for quarter in range(4)
    }
    assert (
        broken_limits(
            table.drop(columns=["bought_mw", "departure_mw"]), site, position.state, Commitments(sold)
        )
        == []
    )


def assert_well_formed(bids, terms):
    for bid in bids:
        assert terms.start <= bid.start < bid.end <= terms.end
        if bid.market != SPOT_MARKET:
            size = terms.sizes[bid.market]
            assert max(size.min_mw, 1e-6) <= bid.quantity_mw + 1e-9 <= (size.max_mw or np.inf) + 1e-6
            if size.step_mw:
                assert bid.quantity_mw / size.step_mw == pytest.approx(round(bid.quantity_mw / size.step_mw))


@pytest.mark.parametrize(
    "seed",
    [
        *range(5),
        100,
        *(
            pytest.param(n, marks=pytest.mark.slow)
            for n in (*range(5, 28), *range(101, 112), 200, 201, 203, 205, 206, 51, 52, 150, 250)
        ),
    ],
)
def test_any_subset_of_the_bids_can_be_delivered(seed):
    chance = random.Random(seed)
    site, terms, prices, position = random_case(
        chance, is_real=seed // 100 == 1 or seed >= 205, with_frr=seed >= 200
    )
    strategy = "simple" if seed % 100 >= 50 else "paper" if seed % 5 == 4 else "default"
    unavoidable_kg = replan(site, prices, position, terms.end, strategy=strategy).shortfall_kg

    def bid(stage):
        bids = make_bids(site, terms.day, stage, prices, position, strategy=strategy).bids
        assert_well_formed(bids, terms)
        return bids

    def accept(bids):
        won = some_reserves(chance, [each for each in bids if each.market != SPOT_MARKET])
        return replace(position, awards=[*position.awards, *won])

    for stage in (BidStage.EARLY, BidStage.FRR):
        if stage in terms.gates:
            position = accept(bid(stage))
    at_spot = bid(BidStage.SPOT)
    bought = purchases(chance, [each for each in at_spot if each.market == SPOT_MARKET])
    position = replace(position, awards=[*position.awards, *bought])
    # The second-auction bids of the spot stage must hold too, in case the last gate is missed.
    for final_bids in (at_spot, bid(BidStage.LATE)):
        assert_delivered(site, terms, prices, accept(final_bids), strategy, unavoidable_kg)
