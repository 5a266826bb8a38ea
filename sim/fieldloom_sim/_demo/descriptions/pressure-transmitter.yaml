model: Example Instruments GP5 pressure
extends: hart-5
match: {manufacturer: 240, device_type: 3}
parameters:
  pv: {label: Pressure}
  sv: {label: Housing temperature}
more_status:
  0.0: {health: failure, text: The pressure cell does not respond}
