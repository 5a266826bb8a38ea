/** Importing this defines every control. */

export { ConnectionBanner } from "./connection-banner.ts";
export { DevicePanel } from "./device/device.ts";
export { RecentEvents } from "./device/events.ts";
export { HealthBadge } from "./health.ts";
export { Parameter } from "./parameter.ts";
export { Trend } from "./trend/trend.ts";
