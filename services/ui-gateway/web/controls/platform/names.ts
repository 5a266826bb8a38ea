/** `site/TAG` or `site/TAG/parameter` as part of a path: each part encoded, the slashes left. */
export function namePath(name: string): string {
  return name.split("/").map(encodeURIComponent).join("/");
}

export function deviceName(device: { site: string; tag: string }): string {
  return `${device.site}/${device.tag}`;
}
