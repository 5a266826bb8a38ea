model: Example Instruments VX7 vortex
extends: hart-7
match: {manufacturer: 240, device_type: 0xF005}
picture: flow-meter
parameters:
  pv: {label: Mass flow}
  sv: {label: Temperature}
  tv: {label: Pressure}
more_status:
  0.0: {health: failure, text: The vortex sensor gives no signal}
  0.1: {health: out_of_spec, text: The steam is wet}
