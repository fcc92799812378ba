"""Everything that is known about one plant."""

from zoneinfo import ZoneInfo

from fcr_core.settings import Section
from fcr_core.site.bench import Bench
from fcr_core.site.control import Control
from fcr_core.site.devices import DeviceSettings, Meter, Plc
from fcr_core.site.electrolyzer import Electrolyzer
from fcr_core.site.hydrogen import Hydrogen
from fcr_core.site.investment import Investment
from fcr_core.site.journal import JournalSettings
from fcr_core.site.market import COUNTRY_TIMEZONES, Market
from fcr_core.site.reading import Reading
from fcr_core.site.simulator import SimulatorSettings
from fcr_core.site.sources import Sources
from fcr_core.site.tariffs import Tariffs
from fcr_core.site.trading import Trading


class Site(Section):
    """A site file, checked and read-only. Each table is an attribute, as in `site.market.zone`."""

    market: Market
    tariffs: Tariffs = Tariffs()
    electrolyzer: Electrolyzer
    hydrogen: Hydrogen
    plc: Plc = Plc()
    meter: Meter | None = None
    """A separate meter for frequency and power. The PLC's frequency, if it has one, is then the stand-by."""
    standby_meter: DeviceSettings | None = None
    """A second source of frequency, used while the first cannot be trusted."""
    control: Control = Control()
    journal: JournalSettings = JournalSettings()
    simulator: SimulatorSettings = SimulatorSettings()
    bench: Bench = Bench()
    trading: Trading = Trading()
    reading: Reading = Reading()
    sources: Sources = Sources()
    investment: Investment | None = None
    """What it costs to own the plant. With it, `h2fcr sweep` adds the owner's figures."""

    @property
    def timezone(self) -> ZoneInfo:
        return ZoneInfo(COUNTRY_TIMEZONES[self.market.zone[:2]])
