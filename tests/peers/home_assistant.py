"""Home Assistant itself, with its MQTT integration and no web server.

Each line of standard input is empty, or a service call as JSON: [domain, service, data].
Each is answered by a line with the state of every entity, and the warnings so far.
"""

import argparse
import asyncio
import json
import logging
import sys
from pathlib import Path
from types import MappingProxyType

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.setup import async_setup_component


class Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        # That one remarks on how Home Assistant's own parts call each other.
        if record.name != "homeassistant.helpers.frame":
            self.lines.append(self.format(record))


async def serve(folder: str, host: str, port: int) -> None:
    warnings = Warnings()
    logging.getLogger().addHandler(warnings)
    Path(folder, "configuration.yaml").touch()
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    # MQTT needs these two only for its setup pages.
    hass.config.components.update({"http", "file_upload"})
    assert await async_setup_component(hass, "homeassistant", {})
    await hass.async_start()
    entry = config_entries.ConfigEntry(
        domain="mqtt",
        title="broker",
        data={"broker": host, "port": port},
        options={},
        source="user",
        version=1,
        minor_version=2,
        unique_id=None,
        discovery_keys=MappingProxyType({}),
        subentries_data=None,
    )
    await hass.config_entries.async_add(entry)
    while line := await asyncio.to_thread(sys.stdin.readline):
        if line.strip():
            await hass.services.async_call(*json.loads(line), blocking=True)
        states = {
            state.entity_id: {"state": state.state, **state.attributes}
            for state in hass.states.async_all()
        }
        print(json.dumps({"states": states, "warnings": warnings.lines}), flush=True)
    await hass.async_stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="for its storage")
    parser.add_argument("host")
    parser.add_argument("port", type=int)
    args = parser.parse_args()
    asyncio.run(serve(args.folder, args.host, args.port))


if __name__ == "__main__":
    main()
