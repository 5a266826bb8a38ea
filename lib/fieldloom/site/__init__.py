"""The site file: a plant's RTUs, channels and devices. See docs/site-file.md."""

from fieldloom.site._groups import Group
from fieldloom.site._loading import SITE_KEYS, load_site, load_sites
from fieldloom.site._security import Login, Security
from fieldloom.site._site import Channel, Device, HartDevice, ModbusDevice, OpcUaDevice, Rtu, Site
from fieldloom.site._urls import ChannelUrl, ChannelUrlError, Protocol, parse_channel_url

__all__ = [
    "SITE_KEYS",
    "Channel",
    "ChannelUrl",
    "ChannelUrlError",
    "Device",
    "Group",
    "HartDevice",
    "Login",
    "ModbusDevice",
    "OpcUaDevice",
    "Protocol",
    "Rtu",
    "Security",
    "Site",
    "load_site",
    "load_sites",
    "parse_channel_url",
]
