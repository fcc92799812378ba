import asyncio

import pytest
from asyncua import Client, Server, ua

from controller.links.link import LinkError
from controller.links.site_link import open_link
from fcr_core.errors import InputError
from fcr_core.fieldbus.certificates import ensure_identity
from fcr_core.points import Command, PlantState, Reading
from fcr_core.site import load_site, with_keys
from plant_sim.opcua_access import MOST_SESSIONS

COMMAND = Command(4.5, 6.0, PlantState.ON, 40000, 90.0)
STRICT = {"plc.url": "opc.tcp://127.0.0.1:0", "simulator.strict_opcua": True}
SIEMENS_MAP = """
[points]
frequency_hz = { node = 'ns=3;s="FCR"."Frequency"' }
power_mw = { node = 'nsu=urn:plant;i=12', power_unit = "kW" }
state = { node = 'ns=3;s="FCR"."State; now"' }
remote = { node = 'ns=3;s="FCR"."Remote"' }
setpoint_mw = { node = 'ns=3;s="FCR"."Setpoint"', power_unit = "%" }
fallback_mw = { node = 'ns=3;s="FCR"."Fallback"' }
controller_heartbeat = { node = 'ns=3;s="FCR"."Beat"' }
"""


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    for name in ("client", "server", "other"):
        ensure_identity(folder / f"{name}.der", name, "localhost")
    return folder


def secured(folder, client="client", server="server"):
    return {
        "plc.certificate": str(folder / f"{client}.der"),
        "plc.private_key": str(folder / f"{client}.key"),
        "plc.server_certificate": str(folder / f"{server}.der"),
    }


async def test_types_and_status_come_from_a_server_that_is_not_ours(linked, map_file, stack):
    server = Server()
    await server.init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    server.disable_clock()
    plant = await server.register_namespace("urn:plant")
    nodes = {}
    for name, value, kind in [
        ("Frequency", 49.95, "Double"),
        ("State; now", 3, "Byte"),
        ("Remote", True, "Boolean"),
        ("Setpoint", 0, "Int16"),
        ("Fallback", 0.0, "Double"),
        ("Beat", 0, "Byte"),
    ]:
        node_id, variant = ua.NodeId(f'"FCR"."{name}"', 3), ua.Variant(value, ua.VariantType[kind])
        nodes[name] = await server.nodes.objects.add_variable(node_id, "3:tag", variant)
        await nodes[name].set_writable()
    await server.nodes.objects.add_variable(ua.NodeId(12, plant), "2:power", 6250)
    await stack.enter_async_context(server)
    url = f"opc.tcp://127.0.0.1:{server.bserver.port}"
    link = linked(load_site("dk2", {"plc.url": url, "plc.map": map_file(SIEMENS_MAP)}))

    assert await link.read() == Reading(49.95, 6.25, state=PlantState.ON, remote=True)
    await link.write(COMMAND)
    assert [await nodes[name].read_value() for name in ("Setpoint", "Fallback", "Beat")] == [
        45,
        6,
        40000 % 256,
    ]

    uncertain = ua.StatusCode(ua.StatusCodes.UncertainLastUsableValue)
    await nodes["Frequency"].write_value(ua.DataValue(ua.Variant(49.0), StatusCode=uncertain))
    assert (await link.read()).frequency_hz is None

    # A refused setpoint stops the heartbeat, so that the PLC's watchdog can act.
    await nodes["Setpoint"].set_writable(False)
    for heartbeat in (1, 2, 3):
        await link.read()
        with pytest.raises(LinkError, match="refused setpoint_mw"):
            await link.write(COMMAND._replace(controller_heartbeat=heartbeat))
    assert await nodes["Beat"].read_value() == 40000 % 256

    await nodes["Remote"].write_value(ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadOutOfService)))
    with pytest.raises(LinkError, match=r"no usable remote \(BadOutOfService"):
        await link.read()


async def test_the_strict_server_refuses_what_a_siemens_plc_refuses(served, linked, panel, map_file, stack):
    site = await served(STRICT | {"plc.map": map_file(SIEMENS_MAP)})
    link, panel.values["frequency_hz"] = linked(site), None
    assert await link.read() == Reading(None, 6.25, state=PlantState.ON, remote=True)
    await link.write(COMMAND)

    client = await stack.enter_async_context(Client(site.plc.url))
    assert client.session_timeout == 30_000
    setpoint, real = client.get_node('ns=3;s="FCR"."Setpoint"'), ua.Variant(20.0, ua.VariantType.Float)
    for value, refusal in [
        (real, "BadWriteNotSupported"),
        (ua.DataValue(real, StatusCode=ua.StatusCode()), "BadWriteNotSupported"),
        (ua.DataValue(ua.Variant(20.0), StatusCode=None), "BadTypeMismatch"),
    ]:
        with pytest.raises(ua.UaStatusCodeError, match=refusal):
            await setpoint.write_value(value)
    assert panel.setpoints == [4.5]
    assert await setpoint.read_value() == 45

    for _ in range(MOST_SESSIONS - 2):
        await stack.enter_async_context(Client(site.plc.url))
    with pytest.raises(LinkError, match="BadTooManySessions"):
        await linked(site).read()
    await link.close()
    assert (await linked(site).read()).power_mw == 6.25


async def test_only_the_right_certificates_and_password_get_in(
    served, linked, panel, certificates, tmp_path, monkeypatch
):
    (tmp_path / "password").write_text("sésame\n")
    (tmp_path / "wrong").write_text("open\n")
    monkeypatch.setenv("H2FCR_PLC_USER", "fcr")
    monkeypatch.setenv("H2FCR_PLC_PASSWORD", "sésame")
    site = await served(STRICT | secured(certificates))
    for keys, refusal in [
        (secured(certificates, server="other"), "server_certificate must be its own"),
        (secured(certificates, client="other"), "BadCertificateUntrusted"),
        (dict.fromkeys(secured(certificates)), "does not offer a connection without certificates"),
        *[({"plc.password_file": str(tmp_path / "wrong")}, "user and password")] * MOST_SESSIONS,
    ]:
        with pytest.raises(LinkError, match=refusal):
            await linked(with_keys(site, keys)).read()
    for keys in ({}, {"plc.user": "fcr", "plc.password_file": str(tmp_path / "password")}):
        link = linked(with_keys(site, keys))
        await link.read()
        await link.write(COMMAND)
    assert panel.setpoints == [4.5, 4.5]
    assert "sésame" not in site.model_dump_json()


@pytest.mark.slow
async def test_a_subscription_to_the_simulator_sees_changes(served, panel, stack):
    client = await stack.enter_async_context(Client((await served(STRICT)).plc.url))
    seen = asyncio.Queue()

    class Handler:
        def datachange_notification(self, node, value, data):
            seen.put_nowait(value)

    subscription = await client.create_subscription(50, Handler())
    await subscription.subscribe_data_change(client.get_node("ns=2;s=power_mw"))
    panel.values["power_mw"] = 3.0
    async with asyncio.timeout(30):
        while await seen.get() != 3.0:
            pass


def test_away_from_loopback_an_unsecured_connection_needs_a_setting(certificates):
    """Opening a link connects to nothing, and these are never read."""
    site = load_site("dk2", {"plc.url": "opc.tcp://plc.invalid:4840"})
    with pytest.raises(InputError, match=r"plc\.allow_unsecured"):
        open_link(site)
    open_link(with_keys(site, {"plc.allow_unsecured": True}))
    open_link(with_keys(site, secured(certificates)))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("private_key", "other.key", "not the key of"),
        ("private_key", "client.der", "not a private key"),
        ("server_certificate", "server.key", "not a certificate"),
        ("certificate", "absent.der", "absent.der"),
        ("user", "fcr", "H2FCR_PLC_PASSWORD"),
    ],
)
def test_wrong_credentials_are_named_before_connecting(certificates, key, value, message):
    keys = STRICT | secured(certificates) | {f"plc.{key}": str(certificates / value)}
    with pytest.raises(InputError, match=message):
        open_link(load_site("dk2", keys))
