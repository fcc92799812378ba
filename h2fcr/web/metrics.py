"""The status as Prometheus metrics. What is stale or unknown is left out, never repeated."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily

from fcr_core.products import Product
from fcr_core.storage.store import Origin
from fcr_core.verdict import Verdict
from h2fcr.web.status import Status
from scheduler.trading.alarms import Priority

_MEASURED = {
    "frequency_hz": "The grid frequency.",
    "power_mw": "The electrolyzer's measured consumption.",
    "setpoint_mw": "The setpoint sent to the PLC.",
    "baseline_mw": "The baseline.",
    "storage_kg": "The hydrogen in the tank.",
    "correction_mw": "The part of the setpoint that corrects for the measured power.",
    "available_mw": "The highest load that the PLC allows.",
    "stacks_on": "The stacks that run.",
}


def metrics_text(status: Status) -> bytes:
    return generate_latest(_Collector(status))


@dataclass(frozen=True)
class _Collector:
    status: Status

    def collect(self) -> Iterator[GaugeMetricFamily]:
        status, record, trading = self.status, self.status.record, self.status.trading
        verdicts = {
            verdict.value: verdict is status.delivery.verdict
            for verdict in Verdict
            if verdict is not Verdict.NOT_CALLED
        }
        yield _labelled("delivery", "1 for the present verdict on delivery.", "verdict", verdicts)
        alarms = dict.fromkeys(("controller", "trading"), 0) | Counter(each.source for each in status.alarms)
        yield _labelled("alarms", "Active alarms.", "source", alarms)
        counts = Counter(each.priority for each in status.alarms)
        yield _labelled(
            "alarms_by_priority", "Active alarms.", "priority", {each: counts[each] for each in Priority}
        )
        plain = [
            ("simulated", "1 if the records are simulated.", status.origin is Origin.SIMULATED),
            (
                "last_record_timestamp_seconds",
                "The controller's last record.",
                record.time_s if record else None,
            ),
            ("last_trading_timestamp_seconds", "The last sign of life from trading.", status.last_trading_s),
        ]
        if trading:
            plain += [
                (
                    "next_gate_timestamp_seconds",
                    "The next market gate.",
                    trading.next_gate.closes.timestamp(),
                ),
                (
                    "contract_owed_kg",
                    "Hydrogen still owed in this contract period.",
                    trading.contract.owed_kg,
                ),
            ]
        if record and not status.controller_is_stale:
            plain += [(name, text, getattr(record, name)) for name, text in _MEASURED.items()]
            for kind in ("sold", "maintained", "activated"):
                megawatts = dict(zip(map(str, Product), getattr(record, kind), strict=True))
                yield _labelled(f"{kind}_mw", f"Reserve {kind}.", "product", megawatts)
        for name, text, value in plain:
            if value is not None:
                yield GaugeMetricFamily(f"h2fcr_{name}", text, value)


def _labelled(name: str, text: str, label: str, values: Mapping[str, float]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"h2fcr_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
