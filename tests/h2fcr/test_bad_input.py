import socket

import pytest


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["plan", "absent.csv"], "absent.csv"),
        (["demo", "--frequency", "absent.csv"], "absent.csv"),
        (["run", "--plan", "absent.csv"], "absent.csv"),
        (["audit", "--data", "absent"], "absent"),
        (["sim", "--site", "absent.toml"], "absent.toml"),
        (["sim", "--set", "electrolyzer.ramp_mw_per_s=-1"], "electrolyzer.ramp_mw_per_s"),
    ],
)
@pytest.mark.slow
def test_bad_input_gets_one_line_and_status_2(h2fcr, arguments, message):
    (line,) = h2fcr(*arguments, status=2).stderr.splitlines()
    assert message in line


@pytest.mark.parametrize("scheme", ["modbus", "opc.tcp"])
@pytest.mark.slow
def test_a_port_in_use_is_status_3(h2fcr, scheme):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        url = f"{scheme}://127.0.0.1:{taken.getsockname()[1]}"
        assert "cannot listen" in h2fcr("sim", "--set", f"plc.url={url}", status=3).stderr
