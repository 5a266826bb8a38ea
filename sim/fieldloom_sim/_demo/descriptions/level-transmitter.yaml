model: Example Instruments DL5 level
extends: hart-5
match: {manufacturer: 240, device_type: 6}
parameters:
  pv: {label: Level}
more_status:
  0.0: {health: failure, text: The displacer is stuck}
