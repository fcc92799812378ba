import pytest
from hypothesis import given
from hypothesis import strategies as st

from fcr_core.errors import InputError
from fcr_core.fieldbus.endpoint import SerialPort, parse_endpoint
from fcr_core.fieldbus.registers import RegisterCodec
from fcr_core.fieldbus.scaling import Scaling
from fcr_core.fieldbus.wiring import lines_of, site_devices
from fcr_core.site import load_site

FREQUENCY = 'frequency_hz = { address = 0, type = "float32" }'
SETPOINT = 'setpoint_mw = { address = 10, type = "float32" }'
BOTH = f"{FREQUENCY}\n{SETPOINT}"


@pytest.mark.parametrize(
    ("kind", "order", "number", "registers"),
    [
        ("int16", "ABCD", -2, (0xFFFE,)),
        ("uint16", "CDAB", 0x0102, (0x0102,)),
        ("uint16", "BADC", 0x0102, (0x0201,)),
        ("int32", "CDAB", -2, (0xFFFE, 0xFFFF)),
        ("uint32", "DCBA", 0x01020304, (0x0403, 0x0201)),
        ("uint64", "CDAB", 0x0001000200030004, (4, 3, 2, 1)),
        ("int64", "ABCD", -2, (0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE)),
        ("float64", "ABCD", 50.0, (0x4049, 0, 0, 0)),
    ],
)
def test_types_as_registers(kind, order, number, registers):
    assert RegisterCodec(kind, order).registers(number) == registers
    assert RegisterCodec(kind, order).number(registers) == number


@given(
    step_mw=st.floats(0.001, 0.5),
    sign=st.sampled_from([1, -1]),
    offset_mw=st.floats(-1, 1),
    setpoint_mw=st.sampled_from([1.63, 9.97]) | st.floats(1.63, 9.97),
)
def test_rounding_to_a_register_never_takes_a_setpoint_past_the_limits(step_mw, sign, offset_mw, setpoint_mw):
    scaling = Scaling(sign * step_mw, offset_mw, limits=(1.63, 9.97))
    sent_mw = scaling.number(setpoint_mw, "int16") * sign * step_mw + offset_mw
    assert 1.63 - 1e-8 <= sent_mw <= 9.97 + 1e-8
    assert abs(sent_mw - setpoint_mw) <= step_mw


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (FREQUENCY, "no point setpoint_mw"),
        (SETPOINT, "no point frequency_hz"),
        (f'{BOTH}\npower = {{ address = 2, type = "float32" }}', "power is not a point"),
        (f"{BOTH}\npower_mw = {{ address = 2 }}", "power_mw: a register needs a type"),
        (f'{BOTH}\npower_mw = {{ address = 1, type = "float32" }}', "share address 1"),
        (f'{BOTH}\npower_mw = {{ node = "ns=2;s=P" }}', "power_mw has no address"),
        (f'{BOTH}\npower_mw = {{ node = "DB.Power" }}', "no node id"),
        (f'{BOTH}\npower_mw = {{ address = 2, type = "int16", unit = "kW" }}', "write power_unit"),
        (f'{BOTH}\npower_mw = {{ address = 2, type = "int16", power_unit = "W" }}', "does not fit"),
        (f'{BOTH}\npower_mw = {{ address = 2, type = "int16", scale = 0 }}', "scale must not be 0"),
        (f'{BOTH}\npower_mw = {{ address = 65535, type = "float32" }}', "past the last register"),
        (f'{BOTH}\npower_mw = {{ address = 2, table = "coil" }}', "single bits"),
        (f'{BOTH}\nstorage_kg = {{ address = 2, type = "int16", power_unit = "kW" }}', "points in MW"),
        (f'{BOTH}\nremote = {{ address = 2, type = "uint16", bit = 16 }}', "no bit 16"),
        (f'{BOTH}\nfallback_mw = {{ address = 2, type = "float32", table = "input" }}', "read-only"),
        (f"{BOTH}\n[states]\non = 1\noff = [0, 1]", "one code to two states"),
        (f"{BOTH}\n[commands]\non = 1", "each of off, standby and on"),
        (f'{BOTH}\nstate_command = {{ address = 2, type = "uint16" }}\n[states]\non = 1', r"\[commands\]"),
    ],
    ids=lambda text: "" if "=" in text else text,
)
def test_a_wrong_map_is_refused_by_name(tmp_path, points, message):
    (tmp_path / "plant.toml").write_text(f"[points]\n{points}")
    with pytest.raises(InputError, match=rf"plant\.toml.*{message}"):
        site_devices(load_site("dk2", {"plc.map": str(tmp_path / "plant.toml")}))


def test_urls():
    assert parse_endpoint("modbus://plc")[1:4] == ("modbus", "plc", 502)
    assert parse_endpoint("opc.tcp://[::1]/path").at_port(7) == "opc.tcp://[::1]:7/path"
    assert parse_endpoint("modbus-rtu:///dev/ttyS0?baud=9600&parity=n").serial == SerialPort(
        "/dev/ttyS0", 9600, "N"
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"plc.url": "http://plc"}, "none of modbus://"),
        ({"plc.url": "modbus://plc:70000"}, "port from 1"),
        ({"plc.url": "modbus://plc:502/3"}, "unit id"),
        ({"plc.url": "modbus-rtu:///dev/ttyS0?speed=9600"}, "no serial setting"),
        ({"plc.url": "opc.tcp://fcr:secret@plc"}, "must not hold a user"),
        ({"plc.certificate": "client.der"}, "also needs private_key and server_certificate"),
        ({"meter.url": "modbus://meter"}, "meter.map is missing"),
        ({"meter": {"url": "opc.tcp://127.0.0.1:5020", "map": "reference"}}, "different settings"),
    ],
)
def test_wrong_device_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message) as refusal:
        lines_of(site_devices(load_site("dk2", keys)))
    assert "secret" not in str(refusal.value)
