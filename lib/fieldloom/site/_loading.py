"""From site files to `Site`s."""

import os
from collections.abc import Iterable
from pathlib import Path

from fieldloom.descriptions import Shelf, read_library
from fieldloom.files import Problems, Section, find_file, quoted, read_yaml
from fieldloom.names import fold
from fieldloom.site._channels import read_channels
from fieldloom.site._devices import DeviceReader
from fieldloom.site._entries import RtuEntry, SiteEntry
from fieldloom.site._groups import read_groups
from fieldloom.site._site import Rtu, Site

SITE_KEYS = frozenset(SiteEntry.model_fields)


def load_site(path: str | os.PathLike[str]) -> Site:
    """Raises `FileError`, which lists everything wrong with the file and its descriptions."""
    return load_sites([path])[0]


def load_sites(paths: Iterable[str | os.PathLike[str]]) -> tuple[Site, ...]:
    """Like `load_site` for each, and no two may describe the same site."""
    problems = Problems()
    sites: list[Site] = []
    files: dict[str, Section] = {}
    for path in paths:
        top = read_yaml(path, problems)
        if top is not None and ("parameters" in top or "model" in top) and "site" not in top:
            top.report(None, "this is a device description: expected a site file that names it")
        elif top is not None and (site := _site(top, Shelf(problems))):
            if (first := files.setdefault(fold(site.name), top)) is not top:
                place = f"{first.file}:{first.line_of('site')}"
                top.report("site", f"{quoted(site.name)} is given twice: first at {place}")
            sites.append(site)
    problems.raise_if_any()
    return tuple(sites)


def _site(top: Section, shelf: Shelf) -> Site | None:
    entry = top.read(SiteEntry, site="unnamed")
    if entry is not None and entry.site == "*":
        top.report("site", "in a user's roles '*' stands for every site: expected another name")
    library = read_library(top, "library", entry.library if entry else (), shelf)
    reader = DeviceReader(shelf, library.for_discovery())
    rtus = []
    for name, rtu in top.named("rtus", "RTU"):
        rtu.read(RtuEntry)
        rtus.append(Rtu(name, read_channels(rtu, reader)))
    if "rtus" not in top and "programs" not in top and not top.is_faulty("rtus"):
        top.report(None, "the key 'rtus' is missing")
    groups, files = (
        read_groups(top),
        tuple(dict.fromkeys([Path(top.file).absolute(), *shelf.files])),
    )
    if entry is None:
        return None
    programs = _programs(top, entry.programs)
    site = Site(entry.site, entry.timezone, programs, tuple(rtus), groups, files, library)
    return None if top.is_faulty("site") else site


def _programs(top: Section, listed: Iterable[str]) -> tuple[Path, ...]:
    programs: list[Path] = []
    for item, typed in enumerate(listed):
        if path := find_file(top, "programs", typed, item):
            if path.resolve() in programs:
                top.report("programs", f"{quoted(typed)} is listed twice", item)
            programs.append(path.resolve())
    return tuple(programs)
