"""`h2fcr certificate`."""

import json
import socket
from pathlib import Path
from typing import Annotated

from typer import Option

from h2fcr.cli import options
from h2fcr.cli.output import console, print_json


def certificate(
    simulator: Annotated[
        bool, Option("--simulator", help="Also make one for `h2fcr sim` to serve with.")
    ] = False,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    out: options.OutFolder = Path("certificates"),
    as_json: options.AsJson = False,
) -> None:
    """Make this computer's OPC UA client certificate and its key. Any that exist are kept.

    Example: h2fcr certificate --out certificates
    """
    from fcr_core.fieldbus.certificates import application_uri, ensure_identity, fingerprint, key_beside

    site = options.site_from(site_name, overrides)
    wanted = {"client": ("h2fcr", socket.gethostname())}
    if simulator:
        wanted["simulator"] = ("h2fcr-simulator", site.plc.endpoint.host or "localhost")
    made = {}
    for name, (application, host) in wanted.items():
        path = out.absolute() / f"{name}.der"
        identity, is_new = ensure_identity(path, application, host)
        made[name] = {
            "certificate": str(path),
            "private_key": str(key_beside(path)),
            "application_uri": application_uri(identity.certificate),
            "thumbprint": fingerprint(identity.certificate),
            "valid_until": f"{identity.certificate.not_valid_after_utc:%Y-%m-%d}",
            "new": is_new,
        }
    if as_json:
        print_json(made)
        return
    for shown in made.values():
        console.print(f"{'Made' if shown['new'] else 'Kept'} {shown['certificate']}")
        console.print(f"  {shown['application_uri']}, valid until {shown['valid_until']}")
        console.print(f"  thumbprint {shown['thumbprint']}")
    if not simulator:
        console.print("\nMake the PLC trust client.der, and export the PLC's own certificate as plc.der.")
    console.print("\nIn the site file:\n\n[plc]")
    keys = {key: made["client"][key] for key in ("certificate", "private_key")}
    keys["server_certificate"] = str(out.absolute() / ("simulator.der" if simulator else "plc.der"))
    for key, value in keys.items():
        console.print(f"{key} = {json.dumps(value, ensure_ascii=False)}")
