model: Example Instruments MX16 multiplexer
extends: without-loop
match: {manufacturer: 240, device_type: 0xF064}
picture: gateway
parameters:
  pv: {label: Housing temperature}
