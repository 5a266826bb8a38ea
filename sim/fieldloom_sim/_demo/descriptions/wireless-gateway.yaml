model: Imaginary Radio WG1 gateway
extends: without-loop
match: {manufacturer: 242, device_type: 0xF264}
picture: gateway
parameters:
  pv: {label: Housing temperature}
