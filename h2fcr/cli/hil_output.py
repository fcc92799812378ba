"""What `h2fcr hil` prints and writes."""

import logging
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from compliance.prequalification.assessment import Assessment
from compliance.prequalification.findings import Finding, Judged
from fcr_core.rules import Rules
from fcr_core.site import Site
from fcr_core.verdict import Verdict
from h2fcr.cli.hil_runs import Tested
from h2fcr.cli.output import console, new_table, print_json
from h2fcr.reports.hil import write_hil_report, write_identify_report

log = logging.getLogger(__name__)


def show_assessment(tested: Tested, site: Site, rules: Rules, report: Path, as_json: bool) -> None:
    assessment = tested.assessment
    source = f"{tested.source} Judged by {Path(site.market.rules).name}."
    write_hil_report(report, assessment, rules, source, tested.origin == "simulated")
    if lag_s := max((each.curve.meter_lag_s for each in assessment.judged if each.curve), default=0):
        log.info("The test signal bypassed the meter, so requirements 8 and 9 include a lag of %g s.", lag_s)
    if as_json:
        for warning in assessment.warnings:
            log.warning("%s", warning)
        print_json(_assessment_json(assessment) | _files_json(tested, report))
        return
    console.print(f"{assessment.verdict.upper()}. {source}\n")
    _print_closest(assessment)
    if assessment.tells_capacity:
        table = new_table("Product", "Qualified MW", "Limited by", numbers=("Qualified MW",))
        for product, found in assessment.qualified.items():
            table.add_row(
                product.label, "unknown" if found.mw is None else f"{found.mw:.2f}", found.explanation
            )
        console.print("", table, sep="\n")
        _print_keys("Site keys that keep the scheduler within what the plant delivers:", assessment.site_keys)
        for warning in assessment.warnings:
            console.print(f"\n{warning}")
    _print_files(tested, report)


def show_fit(tested: Tested, site: Site, report: Path, as_json: bool) -> None:
    from hil_tests.prequalification.identify import identify

    fit = identify(tested.assessment.recordings, site)
    write_identify_report(report, fit, tested.source)
    for warning in fit.warnings:
        log.warning("%s", warning)
    if as_json:
        found = {"site_keys": fit.response.site_keys, "error_mw": fit.error_mw, "warnings": fit.warnings}
        print_json(
            fit.response._asdict() | {"offset_mw": fit.offset_mw} | found | _files_json(tested, report)
        )
        return
    console.print(tested.source)
    console.print(f"With a gain of {fit.response.gain:.3f}, the model is within {fit.error_mw:.3f} MW (RMS).")
    _print_keys("Site keys that give the simulator its dynamics:", fit.response.site_keys)
    _print_files(tested, report)


def _assessment_json(assessment: Assessment) -> dict[str, object]:
    return {
        "verdict": assessment.verdict,
        "results": [_result_json(*result) for result in assessment.results],
        "qualified_mw": {product: found.mw for product, found in assessment.qualified.items()},
        "qualification": {product: asdict(found) for product, found in assessment.qualified.items()},
        "site_keys": assessment.site_keys,
        "warnings": assessment.warnings,
    }


def _result_json(each: Judged, finding: Finding) -> dict[str, object]:
    numbers = {"value": finding.value, "limit": finding.limit, "margin": finding.margin}
    return {
        "test": each.test,
        "product": each.product,
        "requirement": finding.requirement,
        **{key: None if number is None else round(number, 6) + 0.0 for key, number in numbers.items()},
        "verdict": finding.verdict,
        "suite": each.suite,
        "capacity_mw": each.capacity_mw or None,
        "subject": finding.subject,
        "note": finding.note,
    }


def _files_json(tested: Tested, report: Path) -> dict[str, object]:
    return {"origin": tested.origin, "report": report, "logs": tested.logs}


def _print_closest(assessment: Assessment) -> None:
    numbers = ("Worst", "Limit", "Margin")
    table = new_table("Product", "Req.", "Test", *numbers, "Verdict", numbers=numbers)
    for each, finding in assessment.closest:
        value, margin = (
            ("", "") if finding.value is None else (f"{finding.value:z.3f}", f"{finding.margin:+.3f}")
        )
        figures = (value, finding.bounds, margin) if each.product else ("", "", "")
        label = each.product.label if each.product else ""
        table.add_row(label, finding.requirement, each.test, *figures, finding.verdict)
    console.print(table)
    for each, finding in assessment.closest:
        if finding.note and finding.verdict is not Verdict.PASS:
            console.print(f"Test {each.test}, requirement {finding.requirement}: {finding.note}")


def _print_keys(heading: str, keys: Mapping[str, float]) -> None:
    if keys:
        console.print(f"\n{heading}", *(f"{key}={value:g}" for key, value in keys.items()), sep="\n")


def _print_files(tested: Tested, report: Path) -> None:
    console.print(f"\nWrote {report}" + (f", and the test logs in {tested.logs}" if tested.logs else ""))
