"""`h2fcr init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fcr_core.errors import InputError
from fcr_core.storage.files import read_text, write_text
from h2fcr.cli import options
from h2fcr.cli.output import console, print_json

SITE_FILE = "site.toml"
MAP_FILE = "plc-map.toml"


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write. No file is overwritten.")],
    size_mw: Annotated[
        float | None,
        Option(
            "--size-mw", min=0.01, max=10_000, metavar="MW", help="Scale plant, tank and contract to this."
        ),
    ] = None,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Write a commented site file that starts from --site, with a PLC map to edit and the systemd units.

    Example: h2fcr init plant --site fi --size-mw 20
    """
    from fcr_core.inputs.settings import SHIPPED, locate, shipped_names
    from fcr_core.site import with_keys
    from h2fcr.site_template import resized, site_text

    site = options.site_from(site_name, overrides)
    site = resized(site, size_mw) if size_mw else site
    if "feedback" not in site.control.model_fields_set:
        site = with_keys(site, {"control.feedback": True})
    texts = {
        folder / "systemd" / unit.name: read_text(unit) for unit in sorted((SHIPPED / "systemd").iterdir())
    }
    if site.plc.map in shipped_names("maps"):
        texts = {folder / MAP_FILE: read_text(locate("maps", site.plc.map))} | texts
        site = site.model_copy(update={"plc": site.plc.model_copy(update={"map": MAP_FILE})})
    texts = {folder / SITE_FILE: site_text(site)} | texts
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder.")
    if existing := [path for path in texts if path.exists()]:
        raise InputError(f"{existing[0]} exists, and nothing was written. Name another folder.")
    for path, text in texts.items():
        write_text(path, text)
    if as_json:
        print_json({"site": folder / SITE_FILE, "files": list(texts)})
        return
    for path in texts:
        console.print(f"Wrote {path}")
    console.print(f"Edit the site file and the map, then try: h2fcr check --site {folder / SITE_FILE}")
