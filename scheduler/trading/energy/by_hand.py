"""All the energy bids of one day, for `h2fcr bid`."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

from fcr_core.products import FRR_PRODUCTS
from fcr_core.site import Site
from fcr_core.terms import terms_on
from fcr_core.times import DAY, local
from scheduler.bidding.orders import Bid, EnergyBid
from scheduler.trading.awards import owed_reserves
from scheduler.trading.energy.backing import Backing, Capability, capability
from scheduler.trading.energy.book import replace_offers
from scheduler.trading.energy.sending import (
    Parcel,
    Sending,
    parcel_notes,
    record_parcels,
    withheld_notes,
    write_parcels,
)
from scheduler.trading.exposure import only
from scheduler.trading.ledger import open_ledger


def write_day(
    site: Site, folder: Path, day: date, offers: Iterable[Bid], since: datetime, now: datetime, out: Path
) -> Sending:
    """Make these the offers from `since` on, and write the day's open quarters in full, with any withdrawals.

    A day that is over is a study: it is bid for as if all its gates were open, and the plant as planned.
    """
    terms, notes = terms_on(site.market, day), list[str]()
    is_study = terms.end <= now
    seen = terms.start - DAY if is_study else now
    with open_ledger(folder) as ledger:
        bids = (each for each in offers if isinstance(each, EnergyBid))
        replace_offers(ledger, bids, max(since, terms.start), terms.end)
        able = (
            Capability(owed_reserves(ledger, site, seen), [])
            if is_study
            else capability(ledger, folder, site, now)
        )
        backing = Backing(ledger, site, seen, able)
        chosen = [each for each in backing.everything() if terms.start <= each.start < terms.end]
        parcels = record_parcels(ledger, site, backing, chosen, now)
        if not any(terms.start <= hour < terms.end for hour in only(able.owed, FRR_PRODUCTS)):
            notes.append(f"No aFRR or mFRR award is left to back on {day}. Record awards with h2fcr awards.")
        if not is_study and (opens := backing.opens(terms.start)):
            notes.append(f"The TSO takes these bids only from {local(opens.timestamp(), site.timezone)}.")

    def stem(parcel: Parcel) -> Path:
        same = [each for each in parcels if each.document.market == parcel.document.market]
        number = f"-{same.index(parcel) + 1}" * (len(same) > 1)
        return out / f"bids-{parcel.document.market.lower()}{number}"

    files = write_parcels(site, folder, parcels, stem, now, out / "bids.csv")
    of_the_day = (
        each._replace(short={hour: mw for hour, mw in each.short.items() if terms.start <= hour < terms.end})
        for each in able.causes
    )
    notes += withheld_notes(replace(able, causes=[each for each in of_the_day if each.short]), site)
    return Sending(chosen, files, notes + parcel_notes(site, parcels))
