"""Ideal responses, worked out here on a fine grid with none of the simulator's or the controller's code."""

import itertools

import numpy as np
from scipy.signal import lfilter

from compliance.prequalification import sequences
from compliance.prequalification.recording import Recording
from fcr_core.products import Product, Reserves
from fcr_core.rules import load_rules
from fcr_core.site import load_site

RULES = load_rules("nordic-2025")
SITE = load_site("dk2")
CAPACITY_MW = {Product.FCR_N: 4.2, Product.FCR_D_UP: 8.4, Product.FCR_D_DOWN: 8.4}
BASELINE_MW = {Product.FCR_N: 5.8, Product.FCR_D_UP: 10.0, Product.FCR_D_DOWN: 1.6}
FINE_S = 0.025


def respond(
    signal,
    product,
    ramp=None,
    lag=0.0,
    dead=0.0,
    gain=1.0,
    test="t",
    offset_s=0.0,
    capacity=None,
    baseline_mw=None,
):
    """The log at 10 Hz of a proportional controller on a plant of dead time, ramp limit and lag."""
    capacity = capacity or Reserves(**{product.value: CAPACITY_MW[product]})
    fine_s = np.arange(0, signal.duration_s, FINE_S)
    hz = np.array([signal(each) for each in fine_s.tolist()])
    asked = gain * (
        capacity.of("fcr_n") * np.clip((hz - 50) / 0.1, -1, 1)
        + capacity.of("fcr_d_up") * np.clip((hz - 49.9) / 0.4, -1, 0)
        + capacity.of("fcr_d_down") * np.clip((hz - 50.1) / 0.4, 0, 1)
    )
    power = np.interp(fine_s - dead, fine_s, asked)
    if ramp:
        most, now, ramped = ramp * FINE_S, power[0], []
        for wanted in power.tolist():
            now += max(-most, min(most, wanted - now))
            ramped.append(now)
        power = np.array(ramped)
    if lag:
        k = 2 * lag / FINE_S
        power = power[0] + lfilter([1, 1], [1 + k, 1 - k], power - power[0])
    logged = slice(round(offset_s / FINE_S), None, 4)
    baseline = np.full_like(fine_s[logged], baseline_mw or BASELINE_MW[product])
    return Recording(
        test,
        product,
        capacity,
        fine_s[logged] - offset_s,
        hz[logged],
        hz[logged],
        baseline + power[logged],
        baseline,
        np.full_like(baseline, np.nan),
    )


def sines(product, **plant):
    centre_hz = product.droop.middle_hz
    return [
        respond(
            sequences.Sine(centre_hz, each.period_s, each.cycles), product, test=f"4-{each.period_s}", **plant
        )
        for each in RULES.prequalification.sines_of(product)
    ]


def operating_points(product, lasting_s=300, smallest_mw=2.1, largest_mw=6.0, **plant):
    """The FCR-D ramps at high and low load, each with both capacities. The second may test endurance."""
    logs = []
    for number, (high, mw) in enumerate(itertools.product((True, False), (smallest_mw, largest_mw)), 1):
        lowest_mw = 10 - mw if high else 1.6
        baseline_mw = lowest_mw + mw * (product is Product.FCR_D_UP)
        signal = sequences.ramps(product, lasting_s if number == 2 else 300)
        point = {"capacity": Reserves(**{product.value: mw}), "baseline_mw": baseline_mw}
        logs.append(respond(signal, product, test=f"{product}.{number}", **point, **plant))
    return logs


def findings(judged):
    """By requirement, the finding with the least margin."""
    found = [finding for each in judged for finding in each.findings]
    found.sort(key=lambda finding: -np.inf if finding.margin is None else finding.margin, reverse=True)
    return {finding.requirement: finding for finding in found}
