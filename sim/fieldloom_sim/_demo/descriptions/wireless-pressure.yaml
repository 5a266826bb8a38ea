model: Imaginary Radio WD7 pressure
extends: without-loop
match: {manufacturer: 242, device_type: 0xF202}
parameters:
  pv: {label: Pressure drop}
  sv: {label: Housing temperature}
  tv: {label: Battery voltage}
more_status:
  0.0: {health: failure, text: The pressure cell does not respond}
