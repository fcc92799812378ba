"""Price tables that people have made themselves, or passed through a spreadsheet."""

import io
import json

import openpyxl
import pytest

from fcr_core.errors import InputError
from fcr_core.inputs.prices import PRICE_COLUMNS, SPOT, read_known_prices, read_prices

FCR_N = PRICE_COLUMNS[1]
FIRST = "2025-01-14 23:00:00+00:00"


def table(header, *cells):
    return [header, *(";".join([f"2025-01-15 0{hour}:00", *cells]) for hour in range(3))]


def in_first_column(lines):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for line in lines:
        book.active.append([line])
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    ("lines", "eur"),
    [
        (table("time;Spot (Dkr/MWh)", "15"), 2),
        (table("time;Spot (Nkr/MWh)", "15"), 1.5),
        (table("time;Spot EURc/kWh", "15"), 150),
        (table("time;Most recent spot", "15"), 15),
        (table("time;Energy price (EUR/MWh)", "15"), 15),
        (table("time;spot;Enhed", "15", "DKK/kWh"), 2000),
        (table("time;Price[Currency/MWh];Currency", "15", "DKK"), 2),
        (table("time;spot;language", "15", "fi"), 15),
        (table("time;spot;Unit", "15", "c/kWh"), 150),
        (["Prices in €/kWh", *table("time;spot", "0,15")], 150),
        (["Price per kWh in DKK", *table("time;spot", "15")], 2000),
        (["Tariff 0.02 €/kWh", *table("time;spot per MWh", "15")], 15),
    ],
)
def test_a_currency_or_unit_is_found_wherever_it_is_stated(saved, site_with, lines, eur):
    site = site_with("reading.eur_rate.DKK=7.5", "reading.eur_rate.NOK=10")
    assert read_known_prices([saved(lines)], site)[SPOT].tolist() == pytest.approx([eur] * 3)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (table("time;SpotPriceOre", "15"), "in crowns.*--eur-rate DKK="),
        (["Spotpriser i kr./kWh", *table("time;spot", "15")], "in crowns"),
        (table("time;spot;currency", "15", "CZK"), "in CZK"),
        (table("time;spot;Region", "15", "SE3"), "none for DK2.*--area SE3"),
        (table("time;spot;Prisområde", "15", "DK1"), "none for DK2.*--area DK1"),
        (["time;spot", ";DK1", "2025-01-15 00:00;15"], "none for DK2"),
        (table("time;FCR-N revenue (EUR)", "15"), "no column is known to hold a price"),
        (table("time;FCR-N activated energy (EUR/MWh)", "15"), "no column is known to hold a price"),
        (["time;FCR-N", ";Price", "2025-01-15 00:00;15"], "row 2: FCR-N is 'Price'"),
        (table("time;SpotPriceEUR,", "2,5"), "split its numbers"),
        (["Date;Hour;Spot", *(f"2025-10-26;{hour};1" for hour in range(1, 26))], "row 26: .*counts to 25"),
        (["Time (CET);Spot", "2025-03-30 02:00;1"], "header's zone comes before --timezone"),
    ],
)
def test_what_would_be_misread_is_refused(saved, site_with, lines, message):
    with pytest.raises(InputError, match=message):
        read_known_prices([saved(lines)], site_with("reading.fill_gaps=true"))


COMMAS = ["time,spot", *(f"2025-01-15 0{hour}:00,{hour}.0" for hour in range(3))]
HOURS = range(3)


@pytest.mark.parametrize(
    "content",
    [
        ["Datum;Timme;Spot", *(f"2025-01-15;{hour};{hour}" for hour in HOURS)],
        ["Päivä;Tunti;Hinta", *(f"15.1.2025;{hour};{hour}" for hour in HOURS)],
        ["Datum;von;bis;Preis", *(f"15.01.2025;{hour}:00;{hour + 1}:00;{hour}" for hour in HOURS)],
        [";Hours;DK2", *(f"15-01-2025;0{hour}\xa0-\xa00{hour + 1};{hour}" for hour in HOURS)],
        ["Period;Spot", *(f"2025-01-15 0{hour}:00-0{hour + 1}:00;{hour}" for hour in HOURS)],
        ["time;Spot", *(f"2025-01-14 {hour + 18}:00-05:00;{hour}" for hour in HOURS)],
        [
            "Delivery Start (CET),Delivery End (CET),DK2 Price (EUR)",
            *(f"1/15/2025 {hour}:00,1/15/2025 {hour + 1}:00,{hour}" for hour in HOURS),
        ],
        [",spot", *COMMAS[1:]],
        ['"' + line.replace(",", ',""') + '"""' for line in COMMAS],
        in_first_column(COMMAS),
        [*COMMAS, "2025-01-15 03:00,#I/T"],
        *([*COMMAS, f"{total},3"] for total in ("Gesamtergebnis", "Keskiarvo", "Genomsnitt", "Hovedtotal")),
    ],
    ids=lambda content: "workbook" if isinstance(content, bytes) else content[-1],
)
def test_a_table_reads_the_same_after_any_spreadsheet(saved, site_with, content):
    spot = read_known_prices([saved(content)], site_with())[SPOT]
    assert (str(spot.index[0]), spot.tolist()) == (FIRST, [0, 1, 2])


def test_a_reserve_named_in_a_column_is_not_taken_for_spot(saved, site_with):
    prices = read_known_prices([saved(table("time;reserve;price", "FCR-N", "7"))], site_with())
    assert prices.dropna(axis="columns").iloc[0].to_dict() == {FCR_N: 7}


def test_spot_may_be_pasted_beside_mimers_columns(saved, site_with):
    prices = read_known_prices([saved(table("Datum;FCR-N Pris (EUR/MW);Spot DK2", "7", "8"))], site_with())
    assert prices.iloc[0][[SPOT, FCR_N]].tolist() == [8, 7]


def test_energinets_reserve_prices_serve_sweden_and_one_page_of_them_is_noticed(saved, site_with, caplog):
    record = {"HourUTC": FIRST, "PriceArea": "DK2", "ProductName": "FCR-N", "AuctionType": "Total"}
    path = saved(json.dumps({"total": 9, "records": [record | {"PriceTotalEUR": 7}]}))
    assert read_known_prices([path], site_with("market.zone=SE3"))[FCR_N].tolist() == [7]
    assert "one page of a longer reply" in caplog.text
    with pytest.raises(InputError, match="none for NO1"):
        read_known_prices([path], site_with("market.zone=NO1"))


def test_a_title_that_names_another_area_needs_that_area_to_be_asked_for(saved, site_with):
    path = saved(["Day-ahead prices, DK1", *table("time;spot", "7")])
    with pytest.raises(InputError, match=r"none for DK2.*--area DK1"):
        read_known_prices([path], site_with())
    assert read_known_prices([path], site_with("reading.area=DK1"))[SPOT].tolist() == [7] * 3


def test_a_reserve_that_opened_late_names_the_option_that_keeps_the_rest(saved, site_with, caplog):
    lines = [*table("time;spot;FCR-N;FCR-D up;FCR-D down", "1", "2", "3", ""), "2025-01-15 03:00;1;2;3;4"]
    assert len(read_prices([saved(lines)], site_with())) == 1
    assert """do without FCR-D down: --set 'market.products=["fcr_n","fcr_d_up"]'""" in caplog.text
