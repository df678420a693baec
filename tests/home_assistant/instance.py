"""The core of Home Assistant with its MQTT integration, in its own environment: instance.py FOLDER PORT.

It keeps its entities and devices in FOLDER/seen.json, with FOLDER/template rendered. It serves nothing.
"""

import asyncio
import logging
import signal
import sys
from pathlib import Path
from types import MappingProxyType

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.helpers import device_registry, json, template
from homeassistant.setup import async_setup_component


async def start(folder, port):
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.config.components.update({"http", "file_upload"})  # only the web pages of MQTT need them
    if hass.config_entries.async_entries("mqtt"):
        assert await async_setup_component(hass, "mqtt", {})
    else:
        entry = config_entries.ConfigEntry(
            domain="mqtt",
            title="Mosquitto",
            data={"broker": "127.0.0.1", "port": port, "protocol": "5"},
            version=1,
            minor_version=2,
            source="user",
            options={},
            unique_id=None,
            discovery_keys=MappingProxyType({}),
            subentries_data=None,
        )
        await hass.config_entries.async_add(entry)
    await hass.async_start()
    return hass


async def main(folder, port):
    hass, stopping = await start(folder, port), asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
    [entry] = hass.config_entries.async_entries("mqtt")
    while not stopping.is_set():
        devices = device_registry.async_entries_for_config_entry(
            device_registry.async_get(hass), entry.entry_id
        )
        seen = {
            "devices": [device.name for device in devices],
            "entities": {
                each.entity_id: {**each.attributes, "state": each.state} for each in hass.states.async_all()
            },
        }
        if (path := folder / "template").exists():
            source = await asyncio.to_thread(path.read_text)
            seen["rendered"] = template.Template(source, hass).async_render(parse_result=False)
        await asyncio.to_thread(json.save_json, str(folder / "seen.json"), seen)
        await asyncio.sleep(0.1)
    await hass.async_stop()


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    asyncio.run(main(Path(sys.argv[1]), int(sys.argv[2])))
